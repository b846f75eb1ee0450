"""One file for each command: its options, its sketch, its columns and its answers."""
