family: qap
size: 12
