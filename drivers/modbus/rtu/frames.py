"""RTU frames: a device id, a function code, data and a checksum."""

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest

_DECODER = DecodePDU(is_server=False)
_FRAMER = FramerRTU(_DECODER)
_READ_BITS, _READ_REGISTERS = (1, 2), (3, 4)  # function codes
_READ_FOR_SINGLE_WRITE: dict[int, type[ModbusPDU]] = {5: ReadCoilsRequest, 6: ReadHoldingRegistersRequest}
_REFUSED = 0x80


def gap(baud: int) -> float:
    """Return the seconds of silence between frames: 3.5 characters of 11 bits, and no less than 1.75 ms."""
    return max(3.5 * 11 / baud, 0.00175)


def build(pdu: ModbusPDU) -> bytes:
    return _FRAMER.buildFrame(pdu)


def is_sound(frame: bytes) -> bool:
    return len(frame) >= FramerRTU.MIN_SIZE and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:], "big"))


def subject(frame: bytes) -> tuple[int, int]:
    """Return the device id and function code, which a request has in common with its reply or refusal."""
    return frame[0], frame[1] & ~_REFUSED


def is_own_reply(request: ModbusPDU) -> bool:
    """Tell whether a device confirms the request by repeating it, so that an echo looks like a confirmation."""
    return request.function_code in _READ_FOR_SINGLE_WRITE


def read_of(single_write: ModbusPDU) -> ModbusPDU:
    """Return a request that reads what the write sets."""
    kind = _READ_FOR_SINGLE_WRITE[single_write.function_code]
    return kind(dev_id=single_write.dev_id, address=single_write.address, count=1)


def find_reply(request: ModbusPDU, heard: bytes) -> ModbusPDU | None:
    """Return a sound frame that fits the request, whatever came before or after it."""
    refusal = bytes([request.dev_id, request.function_code | _REFUSED]), 5
    for head, length in (_shape_of_reply(request), refusal):
        start = -1
        while (start := heard.find(head, start + 1)) >= 0:
            if len(frame := heard[start : start + length]) == length and is_sound(frame):
                reply = _DECODER.decode(frame[1:-2])
                reply.dev_id = request.dev_id
                return reply
    return None


def _shape_of_reply(request: ModbusPDU) -> tuple[bytes, int]:
    """Return how it begins, and its length."""
    if request.function_code not in _READ_BITS + _READ_REGISTERS:
        return build(request)[:6], 8
    size = (request.count + 7) // 8 if request.function_code in _READ_BITS else 2 * request.count
    return bytes([request.dev_id, request.function_code, size]), size + 5
