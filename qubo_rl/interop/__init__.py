"""Modelling libraries' objects as a Model. Each module is imported only for such an object."""
