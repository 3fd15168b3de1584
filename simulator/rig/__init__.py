"""Real protocol servers in front of a simulated bench."""
