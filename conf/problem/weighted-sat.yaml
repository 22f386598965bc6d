family: weighted-sat
size: 300
