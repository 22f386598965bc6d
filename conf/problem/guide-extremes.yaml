family: guide-extremes
size: 600
