"""What watches the tank whatever its loops do: interlocks, the volume, the feed, and alarm limits."""
