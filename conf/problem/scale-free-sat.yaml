family: scale-free-sat
size: 250
