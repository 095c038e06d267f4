"""The bundled deck as older OpenFAST versions spell it, and as people's editors and systems leave it."""

import re

from support import edited_deck

_V5 = "ModCoupling RhoInf ConvTol MaxConvIter NRotors CompSoil MirrorRotor SoilFile PitchDOF PtfmRefxt PtfmRefyt"
_V5 += " PBrIner BlPIner PitNeut PitSpr PitDamp"
_V4 = "CompSeaSt SeaStFile PtfmXYIner PtfmYZIner PtfmXZIner YawFrctMod M_F?M?CSmax M_F?M?CD sig_v2? OmgCut NacelleDrag"
_V4 += r" BEM_Mod SkewMomCorr SkewRedistr_Mod SectAvg\w* AoA34 IntegrationMethod NacArea NacCd NacDragAC"


def change(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text("latin-1"), flags=re.M)
    assert count, f"{path.name} has no {pattern}"
    path.write_text(text, "latin-1")


def _drop(folder, keys):
    line = re.compile(rf"^(\S+,? +)+?({'|'.join(keys.split())})(\(\d\))?( +- .*)? *\n", re.M)
    for name in ("NREL-5MW.fst", "ElastoDyn.dat", "AeroDyn.dat", "ServoDyn.dat"):
        (folder / name).write_text(line.sub("", (folder / name).read_text()))


def old_deck(folder, version):
    """The same turbine in the format of "4.2", "4.0" or "3.5"."""
    case, aerodyn = edited_deck(folder), folder / "AeroDyn.dat"
    _drop(folder, _V5)
    change(aerodyn, r"CavitCheck\n", r"\g<0>False Buoyancy\n")
    change(aerodyn, r"^((?: *(?:Twr\w+|\(\S+\)|[\d.]+)(?= )){5})(?: +\S+){2}$", r"\1")  # TwrCp and TwrCa
    if version != "4.2":
        _drop(folder, "HubIner_Teeter")
    if version == "3.5":
        _drop(folder, _V4)
        change(folder / "ElastoDyn.dat", r"^-+ Yaw friction.*\n", "")
        change(aerodyn, r"^-+ (Skew|Induction|Sector).*\n", "")
        change(aerodyn, r"^1 +Wake_Mod.*", "2 WakeMod\n2 AFAeroMod")
        change(aerodyn, r"^False +CavitCheck", r"False FrozenWake\n\g<0>")
        change(aerodyn, r"^1 +Skew_Mod", "2 SkewMod")
        change(aerodyn, "SkewRedistrFactor", "SkewModFactor")
        change(aerodyn, "UA_Mod", "UAMod")
        blade = folder / "ElastoDyn_blade.dat"
        change(blade, r"^ +[\d.]+(?=( +\S+){4}$)", r"\g<0> 0.25")
        change(blade, r"BlFract(.*\n *\S+)", r"BlFract PitchAxis\1 (-)")
    return case


def _each(case, edit):
    for path in [case, *case.parent.rglob("*.dat")]:
        path.write_bytes(edit(path.read_bytes()))
    return case


def _move(case, old, new, spelling):
    """Rename a file or folder, and write ``spelling`` wherever it is named."""
    (case.parent / new).parent.mkdir(parents=True, exist_ok=True)
    (case.parent / old).rename(case.parent / new)
    return _each(case, lambda text: text.replace(b'"' + old.encode(), b'"' + spelling))


def _keys(spell):
    entry = re.compile(rb'(?m)^(?![-!])((?:"[^"\n]*"|\S+)(?:,? +[-\d.]+)* +)([A-Za-z][\w()]*)|OutList|^END')
    return lambda text: entry.sub(lambda m: m[1] + spell(m[2]) if m[2] else spell(m[0]), text)


def _outside(case):
    _move(case, "ElastoDyn_tower.dat", "../common/tower.dat", b"../common/tower.dat")
    _move(case, "ServoDyn.dat", "../common/control/ServoDyn.dat", b"..\\common\\control\\ServoDyn.dat")
    far = case.parents[1] / "far" / "blade.dat"
    return _move(case, "AeroDyn_blade.dat", far, bytes(far))


def _odd_names(case):
    _move(case, "airfoils/DU21_A17.dat", "airfoils/DU 1.dat", b"airfoils/DU 1.dat")
    _move(case, "airfoils/DU25_A17.dat", "airfoils/DU,1.dat", b"airfoils/DU,1.dat")
    _move(case, "airfoils", "Zoë's polars #2", "Zoë's polars #2".encode())
    _move(case, "InflowWind.dat", "vent d'été/Inflow Wind.dat", "vent d'été\\Inflow Wind.dat".encode("cp1252"))
    return case.rename(case.with_name("-éolienne 5 MW.fst"))


def _unquoted_accent(case):
    _move(case, "ElastoDyn_blade.dat", "Ålborg_à", "Ålborg_à".encode())
    return _each(case, lambda text: text.replace('"Ålborg_à"'.encode(), "Ålborg_à".encode()))


# In an order in which each can follow all before it. Those of ENCODINGS exclude each other, and come last.
HABITS = {
    "outside": _outside,
    "odd names": _odd_names,
    "unquoted accent": _unquoted_accent,
    "name in another case": lambda case: _each(case, lambda text: text.replace(b'"ElastoDyn.dat', b'"ELASTODYN.DAT')),
    "backslashes": lambda case: _each(case, lambda text: re.sub(rb"/(?=\w+\.dat\")", rb"\\", text)),
    "comment in a list": lambda case: _each(case, lambda text: text.replace(b"AFNames\n", b"AFNames\n\n! root\n")),
    "upper keys": lambda case: _each(case, _keys(bytes.upper)),
    "lower keys": lambda case: _each(case, _keys(bytes.lower)),
    "tabs": lambda case: _each(case, lambda text: re.sub(rb"  +", b"\t", text)),
    "latin-1": lambda case: _each(case, lambda text: re.sub(rb"(\s[-!] )", b"\\1\xb0 caf\xe9\x85\xa0", text)),
    "crlf": lambda case: _each(case, lambda text: text.replace(b"\n", b"\r\n")),
}
ENCODINGS = {
    "bom": lambda case: _each(case, lambda text: b"\xef\xbb\xbf" + text),
    "utf-16": lambda case: _each(case, lambda text: text.decode().encode("utf-16")),
    "cr": lambda case: _each(case, lambda text: text.replace(b"\n", b"\r")),
}


def untidy_deck(folder, habits):
    case = edited_deck(folder / "mes modèles" / "case")
    for habit in habits:
        case = (HABITS | ENCODINGS)[habit](case)
    return case
