"""The structures that `auto` looks for. Each is a folder with a `find`, and any solver."""

from qubo_rl.structures.compiled import views
from qubo_rl.structures.formula import cadical, walk
from qubo_rl.structures.packing import finder as packing
from qubo_rl.structures.routes import worker as routes
from qubo_rl.structures.shop import sequencing
from qubo_rl.structures.tour import eax

# Each one's finder, and its solvers.
STRUCTURES = (
    (views.find, ()),
    (eax.find, (eax.SPEC,)),
    (packing.find, ()),
    (sequencing.find, (sequencing.SPEC,)),
    (walk.find, (walk.SPEC,)),
    (cadical.find, (cadical.SPEC,)),
    (routes.find, (routes.SPEC,)),
)
