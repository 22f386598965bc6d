"""RL-driven annealing: its options, rollouts, search and Lightning module."""
