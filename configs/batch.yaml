# Three sketches in one pass. Run from the repository's root; the sample visits are made up.
inputs: configs/sample/visits-*.csv
output: out/batch.parquet
sketches:
  - {name: users, compute: distinct, field: user, error: 0.02}
  - {name: users-by-country, compute: distinct, field: user, by: country}
  - {name: pages, compute: top, field: page, k: 3}
