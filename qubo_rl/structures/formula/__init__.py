"""Formulas of clauses."""
