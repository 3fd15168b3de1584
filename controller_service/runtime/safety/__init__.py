"""The gate that checks every write, and what it acts on."""
