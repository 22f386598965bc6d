"""What all learners share and inference needs: networks at work, and checkpoints."""
