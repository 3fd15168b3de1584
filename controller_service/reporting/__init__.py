"""Files made from a stored run: exports and the report. They need nothing but the database."""
