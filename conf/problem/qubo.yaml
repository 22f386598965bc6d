family: qubo
size: 200
