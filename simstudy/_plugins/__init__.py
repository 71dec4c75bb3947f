"""Plugins: registering, loading, identifying and shipping code."""
