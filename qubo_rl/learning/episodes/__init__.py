"""The environments themselves: batches of episodes on an engine, which import no Gymnasium.

Solvers and the trainer step these. `qubo_rl.envs` gives the same objects Gymnasium's interface.
"""
