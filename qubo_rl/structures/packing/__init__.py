"""Set packing."""
