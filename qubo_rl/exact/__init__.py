"""The exact solvers, HiGHS and SCIP. Each runs in a process of its own, and is checked here.

That process imports `worker`, `task`, `highs`, `scip` and `mending`. So that it starts fast, they
import nothing else of ours, and neither does this file.
"""
