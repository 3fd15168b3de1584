"""The line that several devices share."""
