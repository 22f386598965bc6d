family: channels
size: 500
