import importlib.util
import math
import re
import shutil

import numpy as np
import pytest

from support import ROOT, ROSCO_CASES, Host, compile_library, edited_deck, needs_openfast, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.rosco import RoscoInput, rosco_library
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, Study, attach, compare, doctor, run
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
    (folder / "DISCON.IN").write_text(text + add)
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
@pytest.mark.parametrize("line", ["! 100 ! PC_RefSpd - before", "100 PC_RefSpd", "100, pc_refspd"])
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
