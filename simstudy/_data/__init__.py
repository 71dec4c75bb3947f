"""Real data: reading files, fitting them and writing the results."""
