"""From a reactor's TOML file to a checked plan in plain floats."""
