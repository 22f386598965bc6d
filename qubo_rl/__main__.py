import sys

from qubo_rl.cli import main

sys.exit(main())
