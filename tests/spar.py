"""The bundled turbine on a spar, with only the inputs that windloop's own models read. OpenFAST cannot run it.

The hull and the mooring have the figures of the OC3-Hywind (Jonkman, NREL/TP-500-47535), and the ballast is
lightened for the heavier land tower. The waves' loads are a slender cylinder's inertia in deep water.
"""

import math

import numpy as np

from support import edited_deck

DENSITY, GRAVITY, VOLUME = 1025, 9.80665, 8029.21
SWITCHES = {f"Ptfm{axis}DOF": True for axis in ("Sg", "Sw", "Hv", "R", "P")}
BODY = {"PtfmMass": 7.3685e6, "PtfmCMzt": -89.9155, "PtfmRIner": 4.22923e9, "PtfmPIner": 4.22923e9}


def _rows(matrix):
    return "".join(" ".join(f"{value:.7g}" for value in row) + "\n" for row in matrix)


def _hydrodyn(**changed):
    keys = {"PotMod": 1, "ExctnMod": 1, "NBody": 1, "PotFile": '"spar"', "WAMITULEN": 1, "PtfmVol0": VOLUME}
    keys |= {"PtfmCOBxt": 0, "PtfmCOByt": 0} | changed
    text = "--- HydroDyn ---\nA spar\n" + "".join(f"{value} {key}\n" for key, value in keys.items())
    added = np.vstack([np.zeros((6, 6)), np.diag([1e5, 1e5, 1.3e5, 0, 0, 0]), np.zeros((6, 6))])
    return text + "0 AddF0\n" + "0\n" * 5 + _rows(added) + "0 NMembers\n"


def _moordyn():
    text = "--- MoorDyn ---\nThree chains\n--- LINE TYPES ---\nName\n(-)\nchain 0.09 77.7066 384.243E6 -0.8\n"
    text += "--- POINTS ---\nID\n(-)\n"
    for k in range(3):
        cos, sin = math.cos(k * math.tau / 3), math.sin(k * math.tau / 3)
        text += f"{k + 1} Fixed {853.87 * cos} {853.87 * sin} -320\n{k + 4} Vessel {5.2 * cos} {5.2 * sin} -70\n"
    lines = "".join(f"{k} chain {k} {k + 3} 902.2 20 -\n" for k in (1, 2, 3))
    return f"{text}--- LINES ---\nID\n(-)\n{lines}--- OUTPUTS ---\nFairTen1\nEND\n"


def _excitation():
    depth = np.arange(-119.5, 0)
    for frequency in np.arange(0.1, 3.3, 0.1):
        per_metre = 2 * VOLUME / 120 * frequency**2 / GRAVITY * np.exp(frequency**2 / GRAVITY * depth)
        for load, size in (1, per_metre.sum()), (5, per_metre @ depth):
            yield math.tau / frequency, 0, load, abs(size), 90, 0, size


def spar_deck(folder, wave_height=2.5, elastodyn=None, **hydrodyn):
    modules = {"CompSeaSt": 1, "CompHydro": 1, "CompMooring": 3, "WtrDpth": 320}
    files = {"SeaStFile": "SeaState.dat", "HydroFile": "HydroDyn.dat", "MooringFile": "MoorDyn.dat"}
    sea = {"WaveMod": 2, "WaveTMax": 600, "WaveDT": 0.25, "WaveHs": wave_height, "WaveTp": 8, "WavePkShp": "DEFAULT"}
    sea |= {"WvLowCOff": 0.1, "WvHiCOff": 3, "WaveDir": 0, "WaveSeed(1)": 1, "WaveSeed(2)": "RANLUX"}
    added = {(1, 1): 8e6, (2, 2): 8e6, (3, 3): 2.5e5, (1, 5): -4.83e8, (2, 4): 4.83e8, (4, 4): 3.8e10, (5, 5): 3.8e10}
    added |= {(j, i): mass for (i, j), mass in added.items()}
    texts = {
        "SeaState.dat": "--- SeaState ---\nA sea\n" + "".join(f"{value} {key}\n" for key, value in sea.items()),
        "HydroDyn.dat": _hydrodyn(**hydrodyn),
        "MoorDyn.dat": _moordyn(),
        "spar.hst": _rows([(3, 3, 33.2), (4, 4, -4.9999e9 / DENSITY / GRAVITY), (5, 5, -4.9999e9 / DENSITY / GRAVITY)]),
        "spar.1": _rows((-1, i, j, mass / DENSITY) for (i, j), mass in added.items()),
        "spar.3": _rows(_excitation()),
    }
    names = {key: folder / name for key, name in files.items()}
    path = edited_deck(folder, fst=modules | names, elastodyn=SWITCHES | BODY | (elastodyn or {}))
    for name, text in texts.items():
        (folder / name).write_text(text)
    return path
