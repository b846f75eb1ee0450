"""What to compute: the job object that flags and configs both build."""
