"""Structures that a problem may have, a folder each, with the search that suits it."""
