"""The rig's OPC UA servers."""
