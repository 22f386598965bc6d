family: lhz
size: 10
