family: tsp
size: 12
