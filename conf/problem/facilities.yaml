family: facilities
size: 500
