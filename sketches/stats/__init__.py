"""From the distribution of an estimator to its bounds, and to the size that meets an error."""
