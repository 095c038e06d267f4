"""For a debugger or a profiler: ``python -m pdb -m windloop.tools.cli replay results``."""

from . import main

main()
