"""`--where`: a subset of SQL, as a tree of small values. `shaping/` runs it on columns."""
