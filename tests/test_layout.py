import re
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.parametrize(("folder", "banned"), [("bridge", "controllers|tools"), ("controllers", "tools")])
def test_imports_point_one_way(folder, banned):
    pattern = re.compile(rf"^\s*(from|import) windloop(\.| import )({banned})", re.M)
    sources = list((ROOT / folder).rglob("*.py"))
    assert sources
    assert [path for path in sources if pattern.search(path.read_text())] == []


def test_nothing_inside_openfast_imports_pandas_or_matplotlib(tmp_path):
    code = """
import sys, windloop.bridge.entry
from windloop.bridge.loading import find_class, registered
for name in registered():
    find_class(name)
print(sorted({"pandas", "matplotlib", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "['scipy']\n"
