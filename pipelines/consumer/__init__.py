"""Consumes a Pub/Sub subscription on one machine, and loses nothing."""
