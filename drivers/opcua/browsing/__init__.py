"""What `fermentd browse` finds on a server."""
