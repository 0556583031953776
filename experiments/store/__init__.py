"""The result directory, and SQL queries over its measurements."""
