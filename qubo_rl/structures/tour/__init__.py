"""Long symmetric tours."""
