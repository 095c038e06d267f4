import os
import subprocess
import sys

import pytest

from support import ROOT


def test_no_import_circle_passes_through_a_packages_init():
    """lint-imports checks the layers and the circles between siblings, which leaves this one kind."""
    grimp = pytest.importorskip("grimp", reason="import-linter is not installed")
    folders = "bridge", "controllers", "openfast_cases", "tools"
    graph = grimp.build_graph(*(f"windloop.{folder}" for folder in folders), cache_dir=None)
    packages = [module for module in graph.modules if graph.find_children(module)]
    imports = [(p, module) for p in packages for module in graph.find_modules_directly_imported_by(p) - {p}]
    assert imports
    assert [chain for package, module in imports if (chain := graph.find_shortest_chain(module, package))] == []


@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 error")])
def test_only_ci_fails_without_openfast(tmp_path, ci, outcome):
    (tmp_path / "test_one.py").write_text("import pytest\n@pytest.mark.needs('openfast', False)\ndef test(): pass")
    command = [sys.executable, "-m", "pytest", "-p", "conftest"]
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(ROOT / "tests")}
    assert outcome in subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout


def test_nothing_inside_openfast_imports_pandas_or_matplotlib(tmp_path):
    code = """
import sys, windloop.bridge.entry
from windloop.bridge.loading import find_class, registered
for name in registered():
    find_class(name)
print(sorted({"pandas", "matplotlib", "jinja2", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "['scipy']\n"
