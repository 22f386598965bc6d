family: production
size: 500
