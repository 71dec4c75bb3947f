"""Metrics, their Monte Carlo errors and comparisons."""
