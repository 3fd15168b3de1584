"""The rig's Modbus devices."""
