"""The OC3 spar on MAP++'s lines and the OC4 semi-submersible with its water ballast, against their definitions.

Those are NREL/TP-500-47535 and NREL/TP-5000-60601. The periods are the ones that the two code comparisons found.
"""

import math

import numpy as np
import pytest
from scipy.linalg import eigh

from spar import DENSITY, GRAVITY, spar_deck
from support import FLOATER, needs_rosco
from windloop.bridge import Case, WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.mooring import pull
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, UnmodelledFloater, mooring_lines
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.simulator.waves import wave_loads

OC3_CHAIN = "0.09 77.7066 384.243E6", 853.87, (5.2, -70), 902.2
OC4_CHAIN = "0.0766 113.35 753.6E6", -837.6, (-40.868, -14), 835.35


def table(key, rows):
    return f"{len(rows)} {key}\nID\n(-)\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def with_members(path, joints, sections, members, groups, version=5):
    middle, key = ([1, 0, 1, 1, 1], "NPropSetsCyl") if version == 5 else ([1, 1], "NPropSets")
    tables = table("NJoints", [[k, *place, 1, 0] for k, place in enumerate(joints, 1)])
    tables += table(key, [[k, *section] for k, section in enumerate(sections, 1)])
    tables += table("NMembers", [[k, *ids, *middle, "TRUE ! a member"] for k, ids in enumerate(members, 1)])
    replace(path, "HydroDyn.dat", "0 NMembers\n", tables + table("NFillGroups", groups))
    return path


def replace(path, name, old, new):
    text = path.with_name(name).read_text()
    assert old in text
    path.with_name(name).write_text(text.replace(old, new))


def moored(folder, chain, depth, elastodyn, **hydrodyn):
    """MAP++ repeats one line. The land tower is shortened and lightened to the floaters' 249.7 t."""
    deck = Deck(spar_deck(folder, elastodyn=elastodyn | {"TowerBsHt": 10}, **hydrodyn))
    kind, anchor, (x, z), length = chain
    rows = [f"chain {kind} 0", f"1 fix {anchor} 0 depth 0 0 # # #\n2 vessel {x} 0 {z} 0 0 # # #"]
    rows += [f"1 chain {length} 1 2 tension_fair", "! three lines\nrepeat 120 240"]
    (folder / "MAP.dat").write_text("".join(f"--- any title ---\nName\n(-)\n{row}\n" for row in rows))
    for key, value in {"CompMooring": 1, "MooringFile": "MAP.dat", "WtrDpth": depth}.items():
        deck.fst.set(key, value)
    deck.save()
    tower = InputFile(deck.elastodyn.file("TwrFile"))
    tower.set("AdjTwMa", 249718 / Turbine(deck.path).tower.mass.sum())
    tower.save()
    return deck.path


def oc3(folder):
    return moored(folder, OC3_CHAIN, 320, {"PtfmMass": 7466330})


def oc4(folder, version=5):
    steel = {"PtfmMass": 3.8522e6, "PtfmCMzt": -8.6588, "PtfmRIner": 2.5619e9, "PtfmPIner": 2.5619e9}
    path = moored(folder, OC4_CHAIN, 200, steel | {"PtfmYIner": 4.2427e9}, PtfmVol0=13917)
    stiffness = {"3 3": 3.836e6, "4 4": -3.776e8, "5 5": -3.776e8}
    added = {"1 1": 8.7e6, "2 2": 8.7e6, "1 5": -1.07e8, "5 1": -1.07e8, "4 4": 7.6e9, "5 5": 7.6e9}
    (folder / "spar.hst").write_text("".join(f"{at} {k / DENSITY / GRAVITY}\n" for at, k in stiffness.items()))
    (folder / "spar.1").write_text("".join(f"-1 {at} {mass / DENSITY}\n" for at, mass in added.items()))
    columns = -50 / math.sqrt(3) * np.exp(1j * math.tau * np.arange(3) / 3)
    joints = [(column.real, column.imag, z) for column in columns for z in (-19.94, -14, 12)]
    members = [(k + 1, k + 2, 1, 1) for k in (1, 4, 7)] + [(k + 1, k, 2, 2) for k in (1, 4, 7)]
    groups = [(3, 1, 2, 3, -6.17, 1025), (3, 4, 5, 6, -14.89, '"DEFAULT"')]
    return with_members(path, joints, [(12, 0.06), (24, 0.06)], members, groups, version)


@pytest.mark.parametrize(
    ("build", "published"),
    [(oc3, [41180, -2.821e6, 3.111e8]), (oc4, [70800, -1.08e5, 8.73e7])],
)
def test_the_lines_of_map_have_the_published_stiffness(tmp_path, build, published):
    offsets = np.array([[0, 0, 0, 0, 0, 0], [0.01, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1e-5, 0]])
    rest, surged, pitched = pull(mooring_lines(Deck(build(tmp_path))), offsets)
    found = [(rest - surged)[0] / 0.01, *(rest - pitched)[[0, 4]] / 1e-5]
    assert found == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(("build", "published"), [(oc3, [0.008, 0.034]), (oc4, [0.009, 0.037])])
def test_it_floats_at_its_draft_with_the_published_frequencies_of_surge_and_tilt(tmp_path, build, published):
    turbine = Turbine(path := build(tmp_path))
    find_class("collective-mpc").check_case(Case(path))
    platform, rest = turbine.platform, turbine.platform.equilibrium(0)
    mass, stiffness = turbine.tower.loaded(platform.modes(platform.restoring(rest).stiffness))
    assert np.sqrt(eigh(stiffness, mass)[0][:2]) / math.tau == pytest.approx(published, rel=0.05)
    assert abs(rest[2]) < 0.05


@pytest.mark.parametrize("version", [3.5, 5])
def test_the_ballast_gives_the_published_mass_and_inertia(tmp_path, version):
    """The definition's inertias have the water on each column's axis, so that of its discs is added here."""
    mass, centre, inertia = Turbine(oc4(tmp_path, version)).platform.body
    discs = 3 * DENSITY * math.pi / 4 * (7.83 * 5.94**4 + 5.05 * 11.94**4)
    assert (mass, *centre) == pytest.approx([1.3473e7, 0, 0, -13.46], rel=1e-3, abs=1e-6)
    assert inertia == pytest.approx(np.diag([6.827e9 + discs, 6.827e9 + discs, 1.226e10 + 2 * discs]), rel=2e-3, abs=1)


def test_a_leaning_cone_is_filled_to_its_level(tmp_path):
    """Half way up from its tip, it holds a cone that is 5 m long and 1 m in radius."""
    body = {"PtfmMass": 0, "PtfmRIner": 0, "PtfmPIner": 0}
    joints, groups = [(6, 0, -2), (0, 0, -10), (0, 0, 5)], [(2, 1, 2, -6, 2000)]
    path = with_members(
        spar_deck(tmp_path, elastodyn=body), joints, [(4.2, 0.1), (0.2, 0.1)], [(1, 2, 1, 2), (1, 3, 1, 1)], groups
    )
    mass, centre, inertia = Turbine(path).platform.body
    axis = np.array([0.6, 0, 0.8])
    assert (mass, *centre) == pytest.approx([2000 * math.pi * 5 / 3, *([0, 0, -10] + 3.75 * axis)])
    assert (axis @ inertia @ axis / mass, inertia[1, 1] / mass) == pytest.approx((3 / 10, 3 / 20 + 3 * 25 / 80))


@pytest.mark.parametrize(
    ("name", "old", "new", "kind", "message"),
    [
        ("MAP.dat", "2 vessel", "2 connect", UnmodelledFloater, "line 13: this line does not run from an anchor"),
        ("MAP.dat", "tension_fair", "LINEAR_SPRING", UnmodelledFloater, "line 13: .* flag linear_spring"),
        ("MAP.dat", "120 240", "120 twice", WindloopError, "line 18: expected 2 numbers"),
        ("MAP.dat", "835.35", "0", WindloopError, "line 13: give this line a length"),
        ("HydroDyn.dat", "3 1 2 3 -6.17", "3 1 2 9 -6.17", WindloopError, "after NMembers has no row 9"),
        ("HydroDyn.dat", "1 2 3 1 1 1 0", "1 2 3 1 1 2 0", UnmodelledFloater, "flooded member is not round"),
    ],
)
def test_what_cannot_be_modelled_is_named(tmp_path, name, old, new, kind, message):
    replace(path := oc4(tmp_path), name, old, new)
    with pytest.raises(WindloopError, match=message) as raised:
        _ = Turbine(path).platform
    assert raised.type is kind and name in str(raised.value)


@needs_rosco
def test_only_a_large_floater_gets_the_large_rotors_defaults(tmp_path):
    def large(deck):
        return find_class("ipc-mpc")()._settings_on(Turbine(deck), 0.05)["large_rotor"]

    assert large(FLOATER) and not large(oc3(tmp_path))


def test_white_noise_has_its_height(tmp_path):
    replace(path := spar_deck(tmp_path), "SeaState.dat", "2 WaveMod", "3 WaveMod")
    (tmp_path / "spar.3").write_text("100 0 1 0 0 1 0\n1 0 1 0 0 1 0\n")
    loads = wave_loads(deck := Deck(path), Hull(deck), np.arange(0, 600, 0.05))
    assert 4 * loads[:, 0].std() / (DENSITY * GRAVITY) == pytest.approx(2.5, rel=0.01)
