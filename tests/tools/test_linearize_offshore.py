"""``linearize`` on the IEA 15-MW's offshore decks, and the reduction that removes the water's states."""

import math

import numpy as np
import pytest

from support import DATA, FLOATER, FLOATER_MODEL, MONOPILE, needs_openfast, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel, Schedule, modes
from windloop.controllers.models.reduction import condense
from windloop.controllers.turbine import Turbine, collective_model
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.cases.copying import copy_deck
from windloop.tools.linearization import linearize, sweep
from windloop.tools.linearization.coarsening import coarsen
from windloop.tools.linearization.substructure import without_substructure
from windloop.tools.study.simulators import Simulator


def periods(model, *names):
    found = {mode.name: math.tau / mode.eigenvalue.imag for mode in modes(model) if mode.eigenvalue.imag}
    return [found[name] for name in names]


def test_condensing_keeps_the_added_mass_that_residualizing_loses():
    """A unit mass on a unit spring carries a second one on a stiff spring, so its frequency is near √½."""
    a = [[0, 1, 0, 0], [-101, -0.11, 100, 0.1], [0, 0, 0, 1], [100, 0.1, -100, -0.1]]
    model = LinearModel(a, [[0], [1], [0], [0]], [[0, 0, 1, 0]], [[0]], ["x", "x_rate", "w", "w_rate"], ["f"], ["w"])
    small, slow = condense(model, ["w", "w_rate"]), min(np.linalg.eigvals(a), key=lambda pole: abs(pole - 1j))
    assert list(small.states) == ["x", "x_rate"] and slow.imag == pytest.approx(0.5**0.5, rel=0.002)
    assert modes(small)[0].eigenvalue == pytest.approx(slow)
    assert abs(modes(model.residualize(["w", "w_rate"]))[0].eigenvalue) == pytest.approx(1, rel=0.01)
    assert small.frequency_response([0, 0.5]) == pytest.approx(model.frequency_response([0, 0.5]), rel=0.005)


@pytest.mark.filterwarnings("error")
def test_a_monopiles_tower_keeps_the_two_slowest_modes_in_each_direction(turbine):
    """By participation alone, the second side-side mode is the foundation's, and the third fore-aft the tower's."""
    full = Schedule.load(DATA / "monopile_full_model.npz").models[0]
    small = without_substructure(full, turbine)
    names = "tower fore-aft 1", "tower side-side 1", "tower fore-aft 2", "tower side-side 2"
    assert periods(small, *names) == pytest.approx([5.54, 5.69, 0.811, 0.771], rel=0.002)
    frequencies = math.tau * np.geomspace(0.01, 0.5, 30)
    true, ours = (
        m.select(inputs=["torque"], outputs=["YawBrTAyp"]).frequency_response(frequencies) for m in (full, small)
    )
    assert ours.ravel() == pytest.approx(true.ravel(), rel=0.1, abs=0)
    # The MPCs design on the first modes alone.
    assert np.linalg.eigvals(small.residualize([name for name in small.states if "2" in name]).a).real.max() < 0


def test_a_mode_that_no_state_can_stand_for_is_refused(turbine):
    full = Schedule.load(DATA / "monopile_full_model.npz").models[0]
    in_subdyn = full.rename({name: f"SD {name}" for name in full.states if name.startswith("tower")})
    with pytest.raises(WindloopError, match=r"at 16 m/s, the model's response .* Model the tower in ElastoDyn"):
        without_substructure(in_subdyn, turbine)


@needs_rosco
def test_a_floaters_trim_is_in_still_water_at_its_equilibrium_and_says_how_long_it_takes(tmp_path, monkeypatch, capsys):
    def stop(self, case, *_):
        raise WindloopError("not run")

    monkeypatch.setattr(sweep, "find_simulator", lambda *_: Simulator("openfast", "v5.0.0", "openfast"))
    monkeypatch.setattr(Simulator, "run", stop)
    before = {path: path.read_bytes() for path in FLOATER.parent.glob("*.*")}
    with pytest.raises(WindloopError, match="1 of 1 trims failed"):
        linearize(FLOATER, [16], tmp_path / "m.npz", azimuths=4, progress=True)
    assert "1 to trim and linearize, which takes about" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in FLOATER.parent.glob("*.*")}
    deck = Deck(tmp_path / "m-trims" / "wind-16" / FLOATER.name)
    hydrodyn, sea = (InputFile(deck.fst.file(key)) for key in ("HydroFile", "SeaStFile"))
    assert [sea.integer("WaveMod"), *map(hydrodyn.integer, ("ExctnMod", "DiffQTF", "RdtnMod"))] == [0, 0, 0, 2]
    # Where the unchanged deck settles in OpenFAST.
    assert [deck.elastodyn.number(key) for key in ("PtfmSurge", "PtfmPitch")] == pytest.approx([13.88, 2.12], rel=0.06)


@needs_rosco
def test_the_model_from_the_deck_alone_has_the_periods_of_openfasts():
    turbine, names = Turbine(FLOATER), ("surge", "platform_pitch")
    ours = collective_model(turbine, turbine.operating_point(16), afloat=True)
    assert periods(ours, *names) == pytest.approx(periods(Schedule.load(FLOATER_MODEL).at(16), *names), rel=0.05)


@pytest.mark.slow
@needs_rosco
@needs_openfast
@pytest.mark.parametrize(
    ("deck", "measured"),
    [(FLOATER, {"surge": 110.8, "platform_pitch": 31.26}), (MONOPILE, {"tower fore-aft 1": 5.503})],
)
def test_the_model_rings_as_nonlinear_openfast_does(tmp_path, deck, measured):
    """The periods are those that examples/linear_check.py finds in steps of the nonlinear deck."""
    model = linearize(deck, [16], tmp_path / "m.npz", azimuths=4).models[0]
    assert periods(model, *measured) == pytest.approx(list(measured.values()), rel=0.05)
    assert not [name for name in model.states if name.startswith(("HD ", "MD ", "SD "))]


def test_a_blade_file_outside_the_copy_is_never_thinned(tmp_path, turbine):
    deck = copy_deck(Deck(NREL5MW), tmp_path / "copy")
    own = tmp_path / "blade.dat"
    own.write_bytes(before := deck.aerodyn.file("ADBlFile(1)").read_bytes())
    for k in 1, 2, 3:
        deck.aerodyn.set(f"ADBlFile({k})", own)
    with pytest.raises(WindloopError, match="could not be copied with its deck"):
        coarsen(deck, turbine)
    assert own.read_bytes() == before
