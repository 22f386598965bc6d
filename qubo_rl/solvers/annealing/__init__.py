"""The solvers that sweep: annealing and nonlocal Monte Carlo, and the sampler's chains."""
