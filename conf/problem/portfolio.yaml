family: portfolio
size: 500
