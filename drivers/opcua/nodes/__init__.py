"""A server's variables: their addresses, values and status codes."""
