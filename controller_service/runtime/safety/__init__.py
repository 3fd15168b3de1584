"""The gate that checks every write, and the volumes that it keeps count of."""
