import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from direct_run import DirectRun
from support import MPCS, ROOT, edited_deck
from windloop.bridge import WindloopError
from windloop.bridge.loading import find_class
from windloop.bridge.settings import fields
from windloop.tools import attach, read_study, run

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def test_reference_pages_are_current():
    for page, write in runpy.run_path(ROOT / "docs" / "make_reference.py")["PAGES"].items():
        assert (ROOT / "docs" / page).read_text("utf-8") == write(), "run docs/make_reference.py"


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_links_to_sections_find_their_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = [
        (page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text("utf-8"))
    ]
    assert links
    assert [
        (page.name, name) for page, to, name in links if name not in anchors(page.parent / to if to else page)
    ] == []


def test_the_readmes_controller_holds_rated_speed(tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "mine.py").write_text(code)
    row = run(f"{tmp_path}/mine.py:Mine", "steady:16", tmp_path / "out", time=60, simulator="builtin").runs.iloc[0]
    assert row["max_speed_rpm"] == pytest.approx(12.1, rel=0.03)
    assert row["power_kw"] == pytest.approx(5000, rel=0.02)
    assert row["limited"] == 0


def settings_named(page):
    """Those in the last column of a table of settings, and any other lower-case name with an underscore."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    tables = re.findall(r"\| Setting \|\n((?:\|.*\n)+)", text)
    cells = [row.split("|")[-2] for table in tables for row in table.splitlines()]
    names = re.findall(r"`(\w+)`", " ".join(cells)) + re.findall(r"`([a-z]+_[a-z0-9_]+)`", text)
    return {name for name in names if not name.startswith("active_")} - {"cp_error", "ct_error"}  # outputs


@pytest.mark.parametrize("name", MPCS)
def test_a_controllers_page_names_its_settings_and_leaves_out_no_tolerance(name):
    own, settings = settings_named(f"controllers/{name}.md"), set(fields(find_class(name)))
    assert own and own <= settings
    anywhere = set().union(*(settings_named(page) for page in (ROOT / "docs" / "controllers").glob("*.md")))
    costs = {key for key in settings if re.search("_(tolerance|weight|cost)", key) and not key.startswith("stop_")}
    assert costs <= anywhere


@pytest.mark.parametrize(
    ("page", "controller"),
    [
        ("controllers.md", "ipc-mpc"),
        ("controllers/floating.md", "ipc-mpc"),
        ("operation.md", "ipc-mpc"),
        ("modes.md", "ipc-mpc"),
        ("four-rotor.md", "four-rotor-mpc"),
    ],
)
def test_the_other_pages_name_real_settings(page, controller):
    assert set() < settings_named(page) <= set(fields(find_class(controller)))


def test_the_lifetime_and_extreme_studies_run_the_deck_of_their_figures(tmp_path):
    runpy.run_path(ROOT / "examples" / "quick_deck.py")["write"](folder := tmp_path / "quick")
    for name in "lifetime.toml", "extremes.toml", "envelope.toml":
        assert Path(read_study(folder / name).case) == folder / "NREL-5MW.fst"
    assert re.search(r"^0.025 +DT ", (folder / "NREL-5MW.fst").read_text("utf-8"), re.M)
    assert re.search(r"^False +YawDOF", (folder / "ElastoDyn.dat").read_text("utf-8"), re.M)


def test_the_recipe_pages_feature_refuses_a_rigid_tower(tmp_path):
    first, checked = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text("utf-8"), re.S)[:2]
    last = "class Checked(IndividualPitchMPC):\n    recipe = IndividualPitchMPC.recipe.plus(CheckedLimit())\n"
    (tmp_path / "mine.py").write_text(first + checked + last, "utf-8")
    deck = edited_deck(tmp_path / "deck", elastodyn={"TwFADOF1": False})
    with pytest.raises(WindloopError, match="the tower is rigid"):
        attach(deck, f"{tmp_path}/mine.py:Checked", tmp_path / "wired")
    assert not (tmp_path / "wired").exists()


def test_the_recipe_pages_trial_swings_the_torque():
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text("utf-8"), re.S), {}
    exec(blocks[0] + next(block for block in blocks if "class Trial" in block), names)
    base = find_class("collective-mpc")
    outcome = DirectRun(type("Mine", (base,), {"recipe": base.recipe.plus(names["Trial"]())}), 20, [(0, 16)])
    assert np.ptp(outcome.power[outcome.time > 6]) == pytest.approx(0.1, rel=0.15)
