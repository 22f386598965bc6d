"""The ranks of a torchrun or SLURM job, and the one way in which they share a solve."""
