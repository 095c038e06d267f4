"""The bundled turbine twice over, side by side in one OpenFAST v5 deck."""

from itertools import pairwise

import pytest

from support import edited_deck
from windloop.openfast_cases.deck import Deck

_SPACING = 150
_HEAD = "names\nunits"


def _table(count_key, *rows):
    return "\n".join(["-------", f"{len(rows)} {count_key}", _HEAD, *rows])


def _subdyn():
    """OpenFAST wants SubDyn under several rotors. Here each tower stands on a short, stiff pile of its own."""
    joints = [(0, -10), (0, 0), (_SPACING, -10), (_SPACING, 0)]
    sections = [
        '------- SubDyn\nTwo piles\n-------\nFalse Echo\n"default" SDdeltaT\n3 IntMethod\nFalse SttcSolve',
        "-------\n1 FEMMod\n1 NDiv\n0 Nmodes\n1 JDampings\n0 GuyanDampMod\n0, 0 RayleighDamp\n0 GuyanDampSize",
        f"-------\n{_HEAD}\n0 0 0 0 0 0",
        _table("NJoints", *(f"{n} 0 {y} {z} 1 0 0 0 0" for n, (y, z) in enumerate(joints, 1))),
        _table("NReact", '1 1 1 1 1 1 1 ""', '3 1 1 1 1 1 1 ""'),
        _table("NInterf", "2 1 1 1 1 1 1 1", "4 2 1 1 1 1 1 1"),
        _table("NMembers", "1 1 2 1 1 1c 0", "2 3 4 1 1 1c 0"),
        _table("NPropSetsCyl", "1 2.1e11 8.1e10 7850 7 0.08"),
        *map(_table, ["NPropSetsRec", "NXPropSets", "NCablePropSets", "NRigidPropSets", "NSpringPropSets"]),
        *map(_table, ["NCOSMs", "NCmass"]),
        "-------\nFalse SumPrint\n0 OutCBModes\n0 OutFEMModes\nFalse OutCOSM\nFalse OutAll\n2 OutSwtch",
        'True TabDelim\n1 OutDec\n"ES11.4e2" OutFmt\n"A11" OutSFmt',
        _table("NMOutputs"),
        "------- OutList\nEND\n",
    ]
    return "\n".join(sections)


@pytest.fixture
def two_rotors(tmp_path):
    """The rotors share one ServoDyn file. The first starts at 12.1 rpm and the second at 10."""
    folder = tmp_path / "deck"
    fst = {"TMax": 1.5, "DT_Out": 0.0125, "NRotors": 2, "CompSub": 1, "ModCoupling": 3}
    fst |= {"MirrorRotor": (False, False), "SubFile": "SubDyn.dat", "WtrDpth": 10}
    platform = {f"Ptfm{axis}DOF": True for axis in ("Sg", "Sw", "Hv", "R", "P", "Y")}
    deck = Deck(edited_deck(folder, fst=fst, elastodyn=platform | {"PtfmYIner": 1e6}))
    (folder / "SubDyn.dat").write_text(_subdyn())

    second = Deck(deck.path).elastodyn
    for key, value in {"PtfmRefyt": _SPACING, "PtfmCMyt": _SPACING, "RotSpeed": 10}.items():
        second.set(key, value)
    second.save(folder / "ElastoDyn_2.dat")
    blades = [f'"unused" BDBldFile({k})\n' for k in (1, 2, 3)]
    block = ["------- Rotor 2\n", '"ElastoDyn_2.dat" EDFile\n', *blades, '"ServoDyn.dat" ServoFile\n']
    after = deck.fst.row("SoilFile") + 1
    deck.fst.lines[after:after] = block
    deck.fst.save()

    # AeroDyn lists every rotor's blades, then repeats each of the next four sections for every rotor.
    aerodyn = Deck(deck.path).aerodyn
    starts = [aerodyn.row("ADBlFile(1)")]
    starts += [aerodyn.row(key) - 1 for key in ("VolHub", "VolNac", "TFinAero", "NumTwrNds", "SumPrint")]
    for start, end in reversed(list(pairwise(starts))):
        aerodyn.lines[start:end] *= 2
    aerodyn.save()
    return deck.path
