family: model-mix
size: 500
