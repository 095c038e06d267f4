"""MkDocs hooks that make the site from the same Markdown that is read in the repository.

The README becomes the home page. A file outside docs/ that a page links to gets a page of its own. Each package gets
a page of the API reference, with the names in its modules' ``__all__``.
"""

import ast
import os
import re
import shutil
import tempfile
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
FOLDERS = ("bridge", "controllers", "openfast_cases", "tools")
MOVED = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
INTERNAL = {"tools.cli", "tools.cases", "tools.checks", "tools.scenarios", "tools.study", "tools.results"}
LINK = re.compile(r"(?<=\]\()([^)#:\s]+)(?=[)#])")
_sources = tempfile.TemporaryDirectory()


@event_priority(100)
def on_config(config):
    """The folders take their import names only when installed, so mkdocstrings reads a copy under those names."""
    package = Path(_sources.name, "windloop")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, package / folder, dirs_exist_ok=True)
    (package / "__init__.py").touch()
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_sources.name]


def on_files(files, config):
    waiting = [*MOVED, *(Path(file.abs_src_path) for file in files.documentation_pages())]
    done = set()
    while waiting:
        if (source := waiting.pop()) in done:
            continue
        done.add(source)
        text, linked = page_of(source)
        waiting += [path for path in linked if not path.is_relative_to(DOCS)]
        if original := files.get_file_from_path(address(source)):
            files.remove(original)
        files.append(File.generated(config, address(source), content=text))
    for package, text in api_pages().items():
        files.append(File.generated(config, f"api/{package}.md", content=text))
    return files


def address(source):
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    name = source.relative_to(ROOT).as_posix().lstrip(".").replace("/", "-")
    return MOVED.get(source) or f"files/{name.removesuffix('.md')}.md"


def page_of(source):
    """A file as a page with its links redirected, and the files that they lead to."""
    text, linked = source.read_text("utf-8"), []
    if source.suffix != ".md":
        return f"# {source.relative_to(ROOT).as_posix()}\n\n````{source.suffix[1:]}\n{text}````\n", linked

    def redirect(match):
        linked.append(target := (source.parent / match[0]).resolve())
        if not target.is_file():
            raise PluginError(f"{source}: the link to {match[0]} leads to no file.")
        return os.path.relpath(address(target), Path(address(source)).parent).replace(os.sep, "/")

    return LINK.sub(redirect, text), linked


def api_pages():
    pages = {}
    for path in sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        found = re.search(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.M | re.S)
        if package in INTERNAL or not found:
            continue
        module = f"windloop.{package}.{path.stem}".removesuffix(".__init__")
        text = pages.get(package, f"# {package}\n") + f"\n## `{module}`\n"
        for name in ast.literal_eval(found[1]):
            if f"from . import {name}\n" in path.read_text("utf-8"):
                continue  # a module, which has an ``__all__`` of its own
            if path.with_name(f"{name}.py").is_file():
                name = f"{name}.{name}"  # a function that is named after its module
            text += f"\n::: {module}.{name}\n"
            if name == "Results":  # most of its methods are its base class's
                text += "    options:\n      inherited_members: true\n"
        pages[package] = text
    return pages
