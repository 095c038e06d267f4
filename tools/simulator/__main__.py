"""``python -m windloop.tools.simulator CASE.fst``, the built-in counterpart of ``openfast CASE.fst``."""

import sys

from windloop.bridge import WindloopError

from .host import simulate

if len(sys.argv) != 2:
    sys.exit("usage: python -m windloop.tools.simulator CASE.fst")
try:
    simulate(sys.argv[1], lambda line: print(line, flush=True))
except WindloopError as error:
    sys.exit(f"ERROR: {error}")
