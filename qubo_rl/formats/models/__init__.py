"""The formats of models with rows."""
