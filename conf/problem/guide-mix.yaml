family: guide-mix
size: 600
