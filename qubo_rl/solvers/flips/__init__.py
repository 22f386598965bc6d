"""The solvers that choose one bit at a time, on the flips engine."""
