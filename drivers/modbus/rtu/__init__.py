"""Modbus RTU, on a serial port or through a network adapter.

pymodbus encodes and decodes. Its client is not used, because it leaves no gap between frames, and takes a late reply or
an adapter's echo for the answer.
"""
