"""A run as CSV, Excel or Parquet."""
