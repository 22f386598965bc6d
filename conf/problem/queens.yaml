family: queens
size: 12
