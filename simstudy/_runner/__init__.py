"""Running fits in supervised processes."""
