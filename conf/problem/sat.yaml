family: sat
size: 250
