family: clustering
size: 500
