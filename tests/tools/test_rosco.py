import importlib.util
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import FLOATER, ROOT, ROSCO_CASES, Host, compile_library, edited_deck, needs_openfast, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.rosco import RoscoInput, rosco_library
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Contestant, Study, attach, compare, doctor, run
from windloop.tools.cases import rosco_case, rosco_design
from windloop.tools.cases.copying import copy_deck
from windloop.tools.cases.rosco_upgrade import upgrade_rosco
from windloop.tools.loads import read_output

COUNTER = """
void DISCON(float *swap, int *failed, char *infile, char *outname, char *message) {
    static int calls;
    swap[44] = swap[41] = swap[42] = swap[43] = 0.001f * ++calls;
    swap[46] = 100 * swap[19];
}
"""


@pytest.fixture
def counter(tmp_path):
    (tmp_path / "counter.c").write_text(COUNTER)
    return compile_library(tmp_path / "counter.c")


def output_of(results, i):
    return read_output(results.folder / results.runs["output"][i])


def test_any_library_is_a_contestant(tmp_path, counter):
    output = output_of(run(str(counter), "steady:8", tmp_path / "out", time=2, simulator="builtin"), 0)
    assert output["GenTq"][-1] == pytest.approx(0.1 * output["GenSpeed"][-1] * math.pi / 30, rel=1e-3)


def test_each_wrapper_has_its_own_copy_of_the_librarys_globals(tmp_path, counter):
    config = f"controller = 'windloop.bridge:Discon'\n[settings]\nlibrary = '{counter}'"
    first, second = (Host(tmp_path / name, config=config, generator_speed=3) for name in "ab")
    first.step(5)
    assert second.step(2)[-1] == pytest.approx([0.002, 0.002, 0.002, 300])
    assert first.step()[0, 0] == pytest.approx(0.006)


def test_without_the_extra_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(WindloopError, match=r"pip install \"\.\[rosco\]\""):
        attach(NREL5MW, "rosco", tmp_path)


@needs_rosco
def test_the_decks_own_input_is_used_and_tuned(tmp_path):
    case = ROSCO_CASES / "NREL_2p8_127" / "NREL-2p8-127.fst"
    assert RoscoInput(attach(case, "rosco", tmp_path / "a").with_name("DISCON.IN")).numbers(
        "VS_RtPwr"
    ) == pytest.approx([2.8e6], rel=0.05)
    with pytest.raises(WindloopError, match="rosco-tuned has gains for the NREL 5-MW"):
        attach(case, "rosco-tuned", tmp_path / "x")
    plain, tuned = (attach(NREL5MW, name, tmp_path / name) for name in ("rosco", "rosco-tuned"))
    plain_input, tuned_input = (RoscoInput(path.with_name("DISCON.IN")) for path in (plain, tuned))
    assert tuned_input.numbers("PC_GS_KP") == pytest.approx(0.7 * np.array(plain_input.numbers("PC_GS_KP")))
    assert tuned_input.named_files()["PerfFileName"].is_relative_to(tmp_path)
    assert doctor(tuned).ok
    with pytest.raises(WindloopError, match="Did you mean 'TD_Mode'"):
        attach(case, "rosco", tmp_path / "x", settings={"TD_Mod": 1})
    with pytest.raises(WindloopError, match="no input for ROSCO, so its ratings are unknown"):
        attach(edited_deck(tmp_path / "other", elastodyn={"GBRatio": 50}), "rosco", tmp_path / "y")


def with_input(folder, *, drop="Echo", add=""):
    """The bundled deck with ROSCO's own input, less the lines of some keys, and with more lines at its end."""
    case, shipped = edited_deck(folder), ROSCO_CASES / "NREL-5MW"
    shutil.copy(shipped / "Cp_Ct_Cq.NREL5MW.txt", folder)
    text = re.sub(rf"(?m)^[^!\n]+! *(?:{drop})\b.*\n", "", (shipped / "DISCON.IN").read_text())
    (folder / "DISCON.IN").write_text(text + add, "utf-8")
    return case


@needs_rosco
def test_an_input_for_rosco_2_7_keeps_its_meaning(tmp_path):
    later = r"VS_Con\w+|F_\w*Notch\w+|F_VSRef\w+|(?:SU|PRC|TRA|AWC|VS_FBP)\w*|SD_(?!MaxPit\b)\w+|OL_BP\w+|Ind_BldPitch"
    old = "3 ! VS_ControlMode", "1 ! F_NotchType", "9 ! F_NotchCornerFreq", "0.1 0.3 ! F_NotchBetaNumDen"
    old += "1 ! SD_Mode", "0.5 ! SD_CornerFreq", "0 ! Ind_BldPitch"
    case = with_input(tmp_path / "deck", drop=later, add="\n".join(old))
    wired = attach(case, "rosco[TRA_ExclBand=0.1]", tmp_path / "wired")  # which ROSCO has accepted
    expected = {"VS_ControlMode": 2, "VS_ConstPower": 1, "F_VSRefSpdCornerFreq": 0.20944, "TRA_ExclBand": 0.1}
    expected |= {"F_NotchFreqs": 9, "F_NotchBetaDen": 0.3, "F_GenSpdNotch_N": 1, "F_TwrTopNotch_N": 0}
    expected |= {"SD_EnablePitch": 1, "SD_PitchCornerFreq": 0.5, "SD_MaxPitchRate": 0.1745}
    file = RoscoInput(wired.with_name("DISCON.IN"))
    assert {key: file.numbers(key)[0] for key in expected} == expected
    with pytest.raises(WindloopError, match=r"ROSCO refuses.*F_VSRefSpdCornerFreq"):
        attach(case, f"{rosco_library()}[infile={case.with_name('DISCON.IN')}]", tmp_path / "as-it-is")


@needs_rosco
@pytest.mark.parametrize(
    "line", ["! 100 ! PC_RefSpd - before", "100 PC_RefSpd", "100, pc_refspd", "100\xa0!\xa0PC_RefSpd"]
)
def test_the_last_line_with_a_key_counts_as_it_does_for_rosco(tmp_path, line):
    case = with_input(tmp_path / "deck", add=line)
    assert RoscoInput(case.with_name("DISCON.IN")).numbers("PC_RefSpd") == [100]
    with pytest.raises(WindloopError, match=r"ROSCO refuses.*PC_RefSpd"):  # so the setting reached it
        attach(case, "rosco[PC_RefSpd=-1]", tmp_path / "wired")


@needs_rosco
@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("! 0 0 ! IPC_KI", "IPC_KI"),
        ("1 0 ! TD_Mode", "TD_Mode"),
        ("! Mind VS_RtPwr", "VS_RtPwr"),
        ("7 ! WE_Mode", "WE"),
    ],
)
def test_a_line_that_rosco_would_refuse_or_miss_is_named(tmp_path, line, key):
    with pytest.raises(WindloopError, match=rf"DISCON.IN, line \d+: .*{key}"):
        attach(with_input(tmp_path / "deck", add=line), "rosco", tmp_path / "wired")


@pytest.mark.slow
@needs_rosco
@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_rosco_by_name_by_path_and_wrapped(tmp_path, simulator):
    example = f"{ROOT}/examples/rosco_offset.py:RoscoOffset"
    shipped = Contestant(str(rosco_library()), {"infile": str(ROSCO_CASES / "NREL-5MW" / "DISCON.IN")})
    study = Study(
        ["rosco", shipped, f"{example}[offset_deg=0]", example, "rosco-tuned"],
        ["steady:16"],
        time=8,
        simulator=simulator,
    )
    results = compare(study, tmp_path)
    assert results.failures.empty, results.failures["error"].iloc[0]
    named, by_path, wrapped, offset, tuned = (output_of(results, i) for i in range(5))
    assert by_path["BldPitch1"] == pytest.approx(named["BldPitch1"])
    assert wrapped["RotSpeed"][-1] == pytest.approx(named["RotSpeed"][-1], rel=0.01)
    assert offset["BldPitch1"][-1] - offset["BldPitch2"][-1] == pytest.approx(1, abs=0.02)
    assert np.ptp(tuned["BldPitch1"] - tuned["BldPitch2"]) > 1
    assert "rosco" in results.about["versions"]


def with_old_input(folder, name, **values):
    """The bundled deck with one of the old inputs that ROSCO ships, and a table of the size that it expects."""
    case, file = with_input(folder), RoscoInput(ROSCO_CASES.parent / "example_inputs" / name)
    size = RoscoInput(folder / "DISCON.IN").numbers("PerfTableSize")
    file.update({"PerfFileName": r"C:\Users\author\Cp_Ct_Cq.NREL5MW.txt", "PerfTableSize": size, **values})
    (folder / "DISCON.IN").write_text(file.text)
    return case


@needs_rosco
def test_an_input_for_rosco_2_2_keeps_its_meaning(tmp_path):
    old = {"FA_KI": 0.02, "FA_HPF_CornerFreq": 0.3, "Fl_Mode": 1, "Fl_Kp": -9, "IPC_ControlMode": 1, "WE_Mode": 0}
    case = with_old_input(tmp_path / "deck", "DISCON_v2.2.0.IN", **old)
    file = RoscoInput(attach(case, "rosco", tmp_path / "wired").with_name("DISCON.IN"))
    expected = {"TD_Mode": 1, "FA_HPFCornerFreq": 0.3, "Fl_Mode": 2, "F_FlHighPassFreq": 0.0167, "IPC_KP": 0}
    assert {key: file.numbers(key)[0] for key in expected} == expected
    assert 11 / file.numbers("F_WECornerFreq")[0] == pytest.approx(2 / 0.209)  # the lag of the hub's wind
    assert file.upgrade() == []


@needs_rosco
def test_a_law_that_rosco_has_replaced_is_refused_unless_it_is_set(tmp_path):
    case = with_old_input(tmp_path / "deck", "DISCON_v2.2.0.IN", Y_ControlMode=1)
    with pytest.raises(WindloopError, match=r"DISCON.IN, line \d+: Y_ControlMode = 1 .* replaced in 2.6"):
        attach(case, "rosco", tmp_path / "wired")
    attach(case, "rosco[Y_ControlMode=0]", tmp_path / "wired")


def test_an_input_for_rosco_2_8_may_leave_out_the_keys_that_date_it():
    file = RoscoInput(Path("DISCON.IN"), "3 ! VS_ControlMode\n")
    assert {"changed VS_ControlMode from 3 to 2", "added VS_ConstPower = 1"} <= set(file.upgrade())


@needs_rosco
def test_every_key_that_rosco_reads_can_be_set_in_a_file_that_lacks_it(tmp_path):
    reader = rosco_library().parents[1] / "controller" / "src" / "ReadSetParameters.f90"
    keys = re.findall(r"(?i)CALL Parse\w+\( *FileLines, *'(\w+)'", reader.read_text())
    shipped = RoscoInput(ROSCO_CASES / "NREL-5MW" / "DISCON.IN")
    assert len(keys) > 150
    assert shipped.upgrade() == []
    wanted = {key.lower(): value for key, value in rosco_case.values(shipped).items()}
    file = RoscoInput(tmp_path / "DISCON.IN", "")
    for key in keys:
        file.set(key, wanted[key.lower()])
        assert file.name(key) == shipped.name(key) or file.numbers(key) == pytest.approx(shipped.numbers(key))


@needs_rosco
def test_a_mode_that_came_later_can_be_switched_on(tmp_path):
    case = with_old_input(tmp_path / "deck", "DISCON_v2.2.0.IN")
    attach(case, "rosco[AWC_Mode=2,AWC_amp=3,PRC_Mode=2,PRC_R_Torque=0.8]", tmp_path / "wired")  # ROSCO accepts it
    with pytest.raises(WindloopError, match="Set PRC_Table_n"):
        attach(case, "rosco[PRC_Mode=2,PRC_R_Pitch=0.8]", tmp_path / "wired")


@needs_rosco
def test_an_upgraded_deck_gets_an_input_and_a_library_that_run(tmp_path):
    original = Deck(with_old_input(tmp_path / "deck", "DISCON_v2.2.0.IN"))
    original.servodyn.set("DLL_InFile", "/home/author/old.IN")
    original.servodyn.set("DLL_FileName", "/home/author/libdiscon.dylib")
    original.save()
    before = b"! r\xe9gl\xe9\r\n" + (tmp_path / "deck" / "DISCON.IN").read_bytes().replace(b"\n", b"\r\n")
    (tmp_path / "deck" / "DISCON.IN").unlink()
    (source := original.servodyn.path.with_name("old.IN")).write_bytes(before)

    changes = upgrade_rosco(copy := copy_deck(original, tmp_path / "new"), original)
    servodyn = Deck(copy.path).servodyn
    target = servodyn.file("DLL_InFile")
    assert {"added F_VSRefSpdCornerFreq = 0.209", "dropped F_NotchType"} <= set(changes[target])
    assert not list(rosco_case.refusals(servodyn.file("DLL_FileName"), RoscoInput(target), 0.01))
    assert source.read_bytes() == before
    pairs = zip(before.splitlines(True), target.read_bytes().splitlines(True), strict=False)
    assert sum(old != new for old, new in pairs) == sum(not line.startswith("added") for line in changes[target])
    assert upgrade_rosco(copy_deck(Deck(copy.path), tmp_path / "again"), Deck(copy.path)) == {}


@pytest.mark.slow
@needs_rosco
def test_the_toolbox_tunes_a_turbine_that_has_no_input(tmp_path):
    ratings = tmp_path / "derated.toml"
    ratings.write_text(re.sub(r"rated_power = \S+", "rated_power = 4e6", NREL5MW.with_name("turbine.toml").read_text()))
    with pytest.warns(UserWarning, match="toolbox has tuned one from the deck and derated.toml"):
        results = run("rosco", "steady:16", tmp_path / "out", time=60, simulator="builtin", turbine=ratings)
    output = output_of(results, 0)
    assert (output["GenPwr"][-1], output["RotSpeed"][-1]) == pytest.approx((4000, 12.1), rel=0.005)


@pytest.mark.slow
@needs_rosco
def test_the_toolbox_gives_a_floater_the_gains_that_its_authors_did():
    turbine = Turbine(FLOATER)
    ours, theirs = rosco_design.design(turbine)[0], RoscoInput(turbine.ratings_file)
    for key in "Fl_Mode", "Fl_Kp", "F_FlCornerFreq", "F_NotchFreqs", "F_LPFCornerFreq", "VS_TSRopt":
        assert ours.numbers(key) == pytest.approx(theirs.numbers(key), rel=0.2), key
    for key in "PC_GS_KI", "VS_KI":  # by inertia, since they took less of it than the deck has
        gains = (np.array(file.numbers(key)) / file.numbers("WE_Jtot") for file in (ours, theirs))
        assert next(gains) == pytest.approx(next(gains), rel=0.05), key


@needs_rosco
def test_a_package_that_the_toolbox_lacks_is_named(tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("import not_installed")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("WINDLOOP_CACHE", "")
    with pytest.raises(WindloopError, match=r"No module named 'not_installed'.*`pip install rosco`"):
        rosco_design.design(Turbine())
