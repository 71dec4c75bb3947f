"""From a config to a checked plan, and from stored fits to result files."""
