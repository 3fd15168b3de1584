"""What stands between a model and the devices."""
