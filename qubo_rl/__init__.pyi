from .bench.compare import Comparison as Comparison
from .bench.compare import compare as compare
from .errors import InputError as InputError
from .errors import SolveWarning as SolveWarning
from .formats import read as read
from .formats import write as write
from .generators.families import generate as generate
from .learning.api import Run as Run
from .learning.api import train as train
from .learning.plans.options import AutoRun as AutoRun
from .models import Model as Model
from .problems import Ising as Ising
from .problems import Lhz as Lhz
from .problems import MaxCut as MaxCut
from .problems import MaxSat as MaxSat
from .problems import NQueens as NQueens
from .problems import Problem as Problem
from .problems import PSpin as PSpin
from .problems import Pubo as Pubo
from .problems import Qap as Qap
from .problems import Qubo as Qubo
from .problems import Tsp as Tsp
from .result import Result as Result
from .result import Solution as Solution
from .solvers import solve as solve
from .solvers.progress import Progress as Progress

__version__: str
