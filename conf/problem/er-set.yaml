family: er-set
size: 700
