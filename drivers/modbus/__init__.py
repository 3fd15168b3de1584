"""Modbus devices, each described by a profile."""

from drivers.modbus.settings import ModbusSettings

__all__ = ["ModbusSettings"]
