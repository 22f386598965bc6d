family: torus
size: 400
