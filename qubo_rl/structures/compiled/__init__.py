"""QUBOs that were compiled from models."""
