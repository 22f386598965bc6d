family: quadratic-knapsack
size: 500
