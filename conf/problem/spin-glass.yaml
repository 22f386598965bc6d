family: spin-glass
size: 200
