"""The asyncio runtime, the same for simulation, rig and hardware."""
