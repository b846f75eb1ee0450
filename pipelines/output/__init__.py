"""Shows answers to people: in the terminal, and as plots."""
