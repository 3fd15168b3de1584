"""What several drivers, and the config, need."""
