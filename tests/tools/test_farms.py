"""``attach`` on FAST.Farm's input, and the wired farm in FAST.Farm itself, on two threads if it was built with them."""

import os
import runpy
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest

from support import ROOT, compile_library, needs_fast_farm
from windloop.bridge import Measurement, WindloopError
from windloop.openfast_cases import NREL5MW, TWO_TURBINES
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.fast_farm import Farm
from windloop.tools import attach, run
from windloop.tools.loads import read_output

EXAMPLE = ROOT / "examples" / "power_sharing.py"
SHARING = f"{EXAMPLE}:PowerSharing"
# The torque counts the calls that this copy of the library has had.
COUNTER = """
static int calls;
void DISCON(float *swap, int *fail, char *infile, char *outname, char *message) {
    swap[34] = 1, swap[41] = swap[42] = swap[43] = swap[44] = 0, swap[46] = 20000 + 10 * ++calls, *fail = 0;
}
"""


def edited_farm(folder, *changes):
    text = TWO_TURBINES.read_text().replace("../nrel5mw", NREL5MW.parent.as_posix())
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "Farm.fstf").write_text(text)
    return folder / "Farm.fstf"


def configurations(farm):
    return [tomllib.loads(Deck(deck).servodyn.file("DLL_InFile").read_text()) for deck in Farm(farm).decks]


def test_each_turbine_gets_its_own_wired_copy(tmp_path):
    farm = attach(TWO_TURBINES, "pi", tmp_path / "alone")
    assert [deck.relative_to(farm.parent).parts[0] for deck in Farm(farm).decks] == ["T1", "T2"]
    assert Farm(farm).file.file("InflowFile").samefile(NREL5MW.with_name("InflowWind.dat"))
    assert [(c["controller"], "group" in c) for c in configurations(farm)] == [("pi", False)] * 2
    farm = attach(farm, "pi", tmp_path / "led", dispatcher=f"{SHARING}[power=6e6]")
    assert [c["group"] for c in configurations(farm)] == [{"size": 2, "member": k} for k in (1, 2)]
    assert [c["dispatcher"]["settings"] for c in configurations(farm)] == [{"power": 6e6, "period": 2}] * 2


@pytest.mark.parametrize(
    ("change", "controller", "dispatcher", "message"),
    [
        (None, "pi", f"{SHARING}[period=3]", "meet only every 2 s, which is DT_Low"),
        (None, SHARING, None, "Give it to `windloop attach` as --dispatcher"),
        (None, "pi", "pi", "must derive from windloop.bridge.Dispatcher"),
        (None, "rosco", SHARING, "rosco is compiled"),
        (None, "ipc-mpc[lidar=true]", None, "no wind for a lidar"),
        (("2                       NumTurbines", "3 NumTurbines"), "pi", None, "line 46: expected a turbine's X"),
        (("NREL-5MW.fst", "Gone.fst"), "pi", None, "line 44: WT_FASTInFile names .*Gone.fst"),
        (("2                       DT_Low  ", "x DT_Low "), "pi", SHARING, "line 20: DT_Low is x"),
        (("nrel5mw/NREL-5MW.fst", "four_rotor/FourRotor.fst"), "pi", None, "wake from its first rotor alone"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(tmp_path, change, controller, dispatcher, message):
    with pytest.raises(WindloopError, match=message):
        attach(edited_farm(tmp_path, *filter(None, [change])), controller, tmp_path / "out", dispatcher=dispatcher)
    assert not (tmp_path / "out").exists()


def test_a_study_of_a_farm_is_told_what_to_do_instead(tmp_path):
    with pytest.raises(WindloopError, match=r"this is FAST\.Farm's input"):
        run("pi", 12, tmp_path, case=TWO_TURBINES, simulator="builtin")


def test_the_example_gives_a_waked_turbines_shortfall_to_the_others():
    dispatcher = runpy.run_path(EXAMPLE)["PowerSharing"](power=9e6)
    available, power = np.array([5e6, 1e6, 5e6]), np.zeros(3)
    dispatcher.start([])
    for _ in range(20):
        orders = dispatcher.step([Measurement.of(power=float(each)) for each in power])
        power = np.minimum(available, [5e6 * order["power_setpoint"] for order in orders])
    assert power == pytest.approx([4e6, 1e6, 4e6], rel=1e-4)


def fast_farm(folder, seconds, controller, **options):
    short = edited_farm(folder, ("80                      TMax", f"{seconds} TMax"))
    farm = attach(short, controller, folder / "wired", **options)
    threads = os.environ | {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    done = subprocess.run(["FAST.Farm", farm], capture_output=True, text=True, timeout=900, env=threads)
    assert done.returncode == 0, done.stdout[-2000:]
    return [read_output(farm.with_suffix(f".T{k}.outb")) for k in (1, 2)]


@needs_fast_farm
def test_fast_farm_keeps_a_compiled_controllers_globals_apart(tmp_path):
    (tmp_path / "counter.c").write_text(COUNTER)
    for output in fast_farm(tmp_path, 2, str(compile_library(tmp_path / "counter.c"))):
        assert 1e3 * output["GenTq"] == pytest.approx(20010 + 10 * output.time / 0.0125, abs=2)


@pytest.mark.slow
@needs_fast_farm
def test_fast_farms_mpcs_share_a_power_set_point(tmp_path):
    for output in fast_farm(tmp_path, 8, "collective-mpc", dispatcher=f"{SHARING}[power=7e6]"):
        assert output.skip(6)["GenPwr"].mean() == pytest.approx(3500, rel=0.02)
        log = pd.read_csv(output.path.with_suffix(".windloop.csv"))
        assert (log["fallback"].sum(), log["farm_power"].count()) == (0, 4)
