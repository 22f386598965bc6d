family: roster
size: 500
