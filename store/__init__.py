"""Saved sketches: the SQLite store, reading any saved form, and rolling up.

A store keeps a sketch for each key and pane. A pane is a piece of time that overlaps no other: the
job's window, or if its windows slide, one of the pieces that they are made of.

Where to start reading:

- `opening` opens a store, and `database` is what it holds: `chunks` of rows at several `levels`.
- `loading` adds a job's files, once `overlap` has found which of their rows are new.
- `query` answers from saved files, which `saved` reads and `rollup` merges.
"""
