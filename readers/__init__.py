"""From paths and messages to batches of rows."""
