"""Files of answers and sketches, as JSON Lines, CSV or Parquet."""
