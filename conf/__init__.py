"""Hydra configs and the published table values."""
