"""Device profiles: what each register means."""
