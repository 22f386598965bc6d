family: mix
size: 1000
