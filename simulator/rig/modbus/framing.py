"""Finds Modbus TCP or RTU requests in a stream of bytes, and frames the replies."""

import struct
from collections.abc import Callable
from contextlib import suppress

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from drivers.modbus.rtu.frames import is_sound

Answer = Callable[[int, bytes], bytes | None]  # from a device id and a request to the reply, if there is such a device

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, device id
_NO_ANSWER_AT_GATEWAY = 11
LONGEST_FRAME = 256
_DECODER = DecodePDU(is_server=True)
_RTU = FramerRTU(_DECODER)


class Stream:
    """Turns the bytes from one client into the bytes to send back."""

    def __init__(self, answer: Answer, *, rtu: bool, echo: bool) -> None:
        self._answer = answer
        self._next_reply = self._next_rtu_reply if rtu else self._next_tcp_reply
        self._echo = echo
        self._heard = b""

    def respond(self, data: bytes) -> bytes:
        self._heard += data
        return (data if self._echo else b"") + b"".join(iter(self._next_reply, None))

    def _next_tcp_reply(self) -> bytes | None:
        if len(self._heard) < _HEADER.size:
            return None
        transaction, protocol, length, device_id = _HEADER.unpack_from(self._heard)
        if protocol or not 2 <= length < LONGEST_FRAME:
            raise ConnectionError("not Modbus TCP")
        if len(self._heard) < (end := _HEADER.size - 1 + length):
            return None
        request, self._heard = self._heard[_HEADER.size : end], self._heard[end:]
        reply = self._answer(device_id, request) or bytes([request[0] | 0x80, _NO_ANSWER_AT_GATEWAY])
        return _HEADER.pack(transaction, 0, len(reply) + 1, device_id) + reply

    def _next_rtu_reply(self) -> bytes | None:
        # No pause marks the end of a frame here, so one is known by its length and checksum.
        for start in range(len(self._heard)):
            with suppress(IndexError):  # too little of it has come to tell its length
                end = start + _DECODER.calculateRtuFrameSize(self._heard[start : start + LONGEST_FRAME])
                if end <= len(self._heard) and is_sound(frame := self._heard[start:end]):
                    self._heard = self._heard[end:]
                    reply = self._answer(frame[0], frame[1:-2])
                    return _RTU.encode(reply, frame[0], 0) if reply else b""
        self._heard = self._heard[-LONGEST_FRAME:]
        return None
