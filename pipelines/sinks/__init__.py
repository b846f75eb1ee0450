"""From sketches to answers, tables, files and plots."""
