"""``python -m windloop.tools.simulator CASE.fst``, the built-in counterpart of ``openfast CASE.fst``."""

import sys
import warnings

from windloop.bridge import WindloopError

from .host import simulate
from .resident import serve

if len(sys.argv) != 2:
    sys.exit("usage: python -m windloop.tools.simulator CASE.fst")
case = serve() if sys.argv[1] == "--resident" else sys.argv[1]
warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
try:
    simulate(case, lambda line: print(line, flush=True))
except WindloopError as error:
    sys.exit(f"ERROR: {error}")
