import ast
import subprocess
import sys

import pytest

from support import ROOT


def imported(path):
    """Every module that a file imports, at any depth and by any spelling, as its dotted parts."""
    package = ["windloop", *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names)


@pytest.mark.parametrize(("folder", "allowed"), [("bridge", set()), ("controllers", {"bridge", "openfast_cases"})])
def test_imports_point_one_way(folder, allowed):
    used = {parts[1] for path in (ROOT / folder).rglob("*.py") for parts in imported(path) if parts[0] == "windloop"}
    assert used == {folder, *allowed}


def test_nothing_inside_openfast_imports_pandas_or_matplotlib(tmp_path):
    code = """
import sys, windloop.bridge.entry
from windloop.bridge.loading import find_class, registered
for name in registered():
    find_class(name)
print(sorted({"pandas", "matplotlib", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "['scipy']\n"
