family: independent-set
size: 200
