family: latin-square
size: 500
