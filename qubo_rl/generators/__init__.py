"""Random instances, by family."""
