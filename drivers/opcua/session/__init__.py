"""The connection to a server, with its encryption and login."""
