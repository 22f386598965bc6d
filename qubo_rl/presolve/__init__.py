"""Other forms of a problem: exact reductions, and the structure that is hidden in a QUBO."""
