family: matching
size: 500
