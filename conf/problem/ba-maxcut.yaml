family: ba-maxcut
size: 800
