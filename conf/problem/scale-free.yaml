family: scale-free
size: 400
