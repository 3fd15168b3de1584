"""An imitated device's answer to a Modbus request, whatever carried it."""

from collections.abc import Container

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.modbus.mapping.point import Table
from simulator.rig.modbus.device import BadValue, ImitatedDevice, NoSuchPoint, SensorFault

_DECODER = DecodePDU(is_server=True)
_READS: dict[int, Table] = {1: "coil", 3: "holding", 4: "input"}  # by function code
_WRITES: dict[int, Table] = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
_COIL_STATES = (b"\x00\x00", b"\xff\x00")


def answer(device: ImitatedDevice, tables: Container[Table], pdu: bytes, *, busy: bool, obeys: bool) -> bytes:
    """Return the reply or the refusal. `tables` are those that the device has."""
    function = pdu[0]
    if busy:
        return bytes([function | 0x80, ExcCodes.DEVICE_BUSY])
    try:
        if (table := _READS.get(function)) and table in tables:
            return _read(device, table, _DECODER.decode(pdu))
        if (table := _WRITES.get(function)) and table in tables:
            if obeys:
                _write(device, table, pdu)
            return pdu[:5]
        code = ExcCodes.ILLEGAL_FUNCTION
    except NoSuchPoint:
        code = ExcCodes.ILLEGAL_ADDRESS
    except (BadValue, ModbusException):
        code = ExcCodes.ILLEGAL_VALUE
    except SensorFault:
        code = ExcCodes.DEVICE_FAILURE
    return bytes([function | 0x80, code])


def _read(device: ImitatedDevice, table: Table, request: ModbusPDU) -> bytes:
    if not 1 <= request.count <= (2000 if table == "coil" else 125):  # what fits in a frame
        raise BadValue
    addresses = range(request.address, request.address + request.count)
    if addresses[0] not in device.span or addresses[-1] not in device.span:
        raise NoSuchPoint
    values = device.read(addresses, table)
    _, kind = _DECODER.pdu_table[request.function_code]
    reply = kind(bits=[bool(value) for value in values]) if table == "coil" else kind(registers=values)
    return bytes([request.function_code]) + _DECODER.encode(reply)


def _write(device: ImitatedDevice, table: Table, pdu: bytes) -> None:
    request = _DECODER.decode(pdu)
    if request.function_code == 5 and pdu[3:] not in _COIL_STATES:
        raise BadValue
    device.write(request.address, [int(bit) for bit in request.bits] if table == "coil" else request.registers, table)
