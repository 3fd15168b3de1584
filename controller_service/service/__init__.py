"""The process: its state folder, locks, logs and shutdown."""

DEFAULT_SPOOL_MB = 1000
