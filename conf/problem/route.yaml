family: route
size: 500
