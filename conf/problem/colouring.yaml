family: colouring
size: 50
