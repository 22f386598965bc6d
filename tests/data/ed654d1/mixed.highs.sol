Model status
Optimal

# Primal solution values
Feasible
Objective -5.0
# Columns 3
open 0.0
flow 0.0
vans 3.0
