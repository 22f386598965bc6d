family: maxcut
size: 200
