"""The Parquet store of fits."""
