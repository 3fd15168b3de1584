"""Where readings enter and writes leave."""
