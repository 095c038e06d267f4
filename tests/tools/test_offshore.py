"""Studies of the IEA 15-MW on its semi-submersible and on its monopile."""

from support import ROSCO_CASES, needs_rosco
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import CONTROLLER_KEYS, WIND_KEYS, copy_deck

pytestmark = needs_rosco
FLOATER, MONOPILE = (
    ROSCO_CASES / "IEA-15-240-RWT" / f"IEA-15-240-RWT-{name}" / f"IEA-15-240-RWT-{name}.fst"
    for name in ("UMaineSemi", "Monopile")
)


def copied(case, folder):
    return copy_deck(Deck(case), folder, (*CONTROLLER_KEYS, *WIND_KEYS))


def test_a_copy_gets_the_lines_that_v5_requires_once(tmp_path):
    def keys(deck, file):
        return [(*line.split(), "", "")[1] for line in deck.fst.file(file).read_text("latin-1").splitlines()]

    first = copied(MONOPILE, tmp_path / "first")
    second = copied(first.path, tmp_path / "second")
    for file, added in ("SeaStFile", ["WvCrntMod"]), ("HydroFile", ["NAddDOF", "HstMod"]):
        own, whole = keys(first, file), keys(Deck(FLOATER), file)
        assert [key for key in own if key not in added] == keys(Deck(MONOPILE), file)
        assert [own[own.index(key) - 1] for key in added] == [whole[whole.index(key) - 1] for key in added]
        assert keys(second, file) == own
