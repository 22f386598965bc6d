"""`qubo-rl bench`: solvers by instances by seeds, and what the runs say."""
