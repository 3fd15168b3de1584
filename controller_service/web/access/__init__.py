"""Who may look, who may command, and how the service may be reached."""
