family: knapsack
size: 500
