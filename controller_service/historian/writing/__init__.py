"""The way of a record into the database."""
