"""Batches of search states, and the moves on them."""
