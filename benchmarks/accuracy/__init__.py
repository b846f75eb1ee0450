"""`make accuracy`: bias, error and coverage over many seeds, beside the theory."""
