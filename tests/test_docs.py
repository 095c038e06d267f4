import re
import runpy

import pytest

from support import ROOT
from windloop.tools import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
