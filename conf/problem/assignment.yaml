family: assignment
size: 500
