"""Saved sketches: the SQLite store, output files, and the checks that nothing counts twice.

A store keeps a sketch for each key and pane. A pane is a piece of time that overlaps no other: the
job's window, or if its windows slide, one of the pieces that they are made of. A fingerprint is a
number that only files made from the same data share.

Where to start reading:

- `sqlite/` is the store's file. `opening` opens it, and `database` is what it holds: `chunks` of
  rows at several `levels`, and the `history` of what went in.
- `loading` adds a job's files, once `duplicates/load_plan` has found which of their rows are new.
- `merging` adds saved sketches, once `additions` has checked that they fit.
- `query` answers from saved files. `saved` reads any of them, `contents` is how each describes
  itself, and `measures/rollup` merges their rows.
- `outputs/` writes and reads the files of `--output`, and reads other tables of sketches.
"""
