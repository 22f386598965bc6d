"""Everything that learns: episodes, their policies, PPO, and `auto`'s trained plans."""
