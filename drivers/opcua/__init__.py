"""Sensors and set points on an OPC UA server."""

from drivers.opcua.settings import OpcUaSettings

__all__ = ["OpcUaSettings"]
