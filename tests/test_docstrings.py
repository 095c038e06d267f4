"""Every public function has an example, and those that need no files or simulator are run."""

import doctest
import importlib
import inspect
import re
from importlib.util import find_spec

import pytest

from support import ROOT


def public():
    for path in sorted(path for folder in ("bridge", "controllers", "tools") for path in (ROOT / folder).rglob("*.py")):
        if re.search("^__all__", path.read_text("utf-8"), re.M) and path.parent.name not in ("cli", "cases"):
            name = ".".join(["windloop", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
            if name.endswith(".environment") and not find_spec("gymnasium"):
                continue
            module = importlib.import_module(name)
            yield from (getattr(module, name) for name in module.__all__)


PUBLIC = list(dict.fromkeys(thing for thing in public() if inspect.isfunction(thing) or inspect.isclass(thing)))


def test_every_public_function_has_an_example():
    functions = list(filter(inspect.isfunction, PUBLIC))
    assert functions
    assert [function.__name__ for function in functions if ">>>" not in (function.__doc__ or "")] == []


@pytest.mark.parametrize("thing", [thing for thing in PUBLIC if ">>>" in (thing.__doc__ or "")])
def test_the_example_is_right(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(vars(inspect.getmodule(thing)))
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, thing.__name__, None, None)
    assert not doctest.DocTestRunner().run(test).failed
