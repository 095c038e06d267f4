import gc
import runpy
import sys
import tracemalloc

import pandas as pd
import pytest

from support import MPCS, ROOT, Host, write_controller
from windloop.openfast_cases import NREL5MW

MEMORY = runpy.run_path(str(ROOT / "benchmarks" / "memory.py"))
UPDATES = 100


@pytest.mark.parametrize("name", MPCS)
def test_an_mpc_keeps_nothing_from_an_update(tmp_path, monkeypatch, name):
    monkeypatch.setattr("windloop.bridge.log._BATCH", 1)
    config = f'controller = "{name}"\ncase.deck = "{NREL5MW.as_posix()}"\nsettings.period = 0.1'
    host, held = Host(tmp_path, config=config, pitch=0.2), []
    MEMORY["_drive"](host, range(400))
    tracemalloc.start()
    try:
        for start in 400, 400 + 8 * UPDATES:  # in the first stretch, traced buffers replace untraced ones
            MEMORY["_drive"](host, range(start, start + 8 * UPDATES))
            gc.collect()
            sys._clear_type_cache()  # it keeps up to 4096 attribute names, which would pass for a leak
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        host.call(-1, 0)
    assert (pd.read_csv(host.log)["solver_status"].tail(UPDATES) == "solved").sum() >= 10
    assert held[1] - held[0] < 100 * UPDATES  # less than one small array each


@pytest.mark.skipif(not (ROOT / "/proc/self/statm").exists(), reason="resident memory is read from /proc")
def test_the_benchmark_tells_a_leak_from_the_bridge(tmp_path):
    body = "_kept = []\ndef step(self, m):\n    self._kept.append(m)\n    return Command(0, 0)\n"
    leaky = write_controller(tmp_path, body + "def finish(self):\n    self._kept.clear()")
    assert MEMORY["rss_growth"](None, 0.05) < 2e6 < MEMORY["rss_growth"](leaky, 0.05)
