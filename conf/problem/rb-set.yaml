family: rb-set
size: 800
