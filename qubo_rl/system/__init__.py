"""Files, limits and options: what every part asks of the machine and its user."""
