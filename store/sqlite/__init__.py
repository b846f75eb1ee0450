"""The SQLite store: its tables, its levels of time, and safe access to its file."""
