"""Input-output linearising control."""
