"""A copy of the bundled NREL 5-MW that runs in half the time, with the lifetime and extreme-load studies for it.

    python examples/quick_deck.py quick
    windloop compare quick/lifetime.toml --out lifetime

Its time step is 0.025 s, and the nacelle does not yaw.
"""

import shutil
import sys
from pathlib import Path

from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck

EXAMPLES = Path(__file__).parent


def write(folder: Path) -> None:
    shutil.copytree(NREL5MW.parent, folder)
    deck = Deck(folder / NREL5MW.name)
    deck.fst.set("DT", 0.025)
    deck.elastodyn.set("YawDOF", False)
    deck.save()
    shutil.copy(EXAMPLES / "more_energy.toml", folder)
    for name in "lifetime.toml", "extremes.toml", "envelope.toml":
        study = (EXAMPLES / name).read_text("utf-8")
        (folder / name).write_text(f'case = "{NREL5MW.name}"\n{study}', "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Give the name of a new folder, as in: python examples/quick_deck.py quick")
    write(Path(sys.argv[1]))
