"""Paths, object stores and compression: from a name to a stream of bytes, and back."""
