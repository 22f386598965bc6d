family: heavy-weights
size: 600
