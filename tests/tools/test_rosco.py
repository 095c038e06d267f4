import importlib.util
import math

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
    plain, tuned = (attach(case, name, tmp_path / name) for name in ("rosco", "rosco-tuned"))
    plain_input, tuned_input = (RoscoInput(path.with_name("DISCON.IN")) for path in (plain, tuned))
    assert plain_input.numbers("VS_RtPwr") == pytest.approx([2.8e6], rel=0.05)
    assert tuned_input.numbers("PC_GS_KP") == pytest.approx(0.7 * np.array(plain_input.numbers("PC_GS_KP")))
    assert tuned_input.named_files()["PerfFileName"].is_relative_to(tmp_path)
    assert doctor(tuned).ok
    with pytest.raises(WindloopError, match="Did you mean 'TD_Mode'"):
        attach(case, "rosco", tmp_path / "x", settings={"TD_Mod": 1})
    with pytest.raises(WindloopError, match="names no ROSCO input"):
        attach(edited_deck(tmp_path / "other", elastodyn={"GBRatio": 50}), "rosco", tmp_path / "y")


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
