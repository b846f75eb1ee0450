"""`--where`: parses a subset of SQL into a tree of conditions, and evaluates it on columns."""
