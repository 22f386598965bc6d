family: set-cover
size: 500
