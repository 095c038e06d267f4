"""Saying how many runs there are, and how much disk they need, before the first starts."""

import re
import shutil
import warnings
from collections import Counter
from pathlib import Path

from windloop.bridge.library import library_path
from windloop.tools.cases.copying import REPLACED, named_files

from .job import Job
from .planning import Plan

_BLOCK = 4096  # bytes that the smallest file takes
_FIGURES = 24_000  # bytes of a run's folder, result.json and rows in the summaries
_ADDED, _BUILT_IN = 22, 36  # channels that a load case may add to the deck's, and that the built-in simulator writes


def forecast(plan: Plan, jobs: list[Job], done: int, at_a_time: int, out: Path | None = None) -> str:
    """For the runs still to do. It warns if ``out`` has too little room."""
    times = Counter(job.time for job in jobs)
    runs = " + ".join(f"{count} × {time:g} s" for time, count in times.items()) or "0"
    if len(times) > 1:
        runs = f"{len(jobs)} runs ({runs})"
    need = _disk(plan, jobs, max(at_a_time, 1))
    if out and need > (free := shutil.disk_usage(out).free):
        warnings.warn(
            f"the study needs about {_size(need)}, and {out} has {_size(free)} free. "
            "Make room, or keep less with --keep figures.",
            stacklevel=5,
        )
    already = f" ({done} are already done)" if done else ""
    disk = f", needing about {_size(need)} of disk" if jobs else ""
    return f"{runs} to run in {plan.simulator}{already}{disk}"


def _size(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def _disk(plan: Plan, jobs: list[Job], at_a_time: int) -> float:
    """In bytes, at its fullest."""
    deck, fst, kept = plan.turbine.deck, plan.turbine.deck.fst, plan.wanted.kept
    modules = named_files(deck.path, REPLACED)
    sizes = [path.stat().st_size for path in [*modules, library_path()]]
    copy = sum(sizes) + _BLOCK * len(sizes) / 2
    step = plan.study.output_step or min(fst.number("DT_Out", fst.number("DT")), max(0.05, fst.number("DT")))
    row = 8.0 * _BUILT_IN
    if plan.simulator.executable:
        lists = [path.read_text("latin-1").partition("OutList")[2] for path in modules if path.stat().st_size < 1e6]
        listed = sum(len(re.findall(r"\w+", " ".join(re.findall(r'(?m)^\s*"([^"]*)"', text)))) for text in lists)
        # 16 bits a value, and a run that also writes text takes 11 characters more.
        row = (listed + _ADDED / (1 if plan.cases else 4)) * (2 if fst.integer("OutFileFmt") == 2 else 13)
    carried = [sum(map(len, job.wiring.carried.values())) for job in jobs]
    runs = [copy + own + job.time * (row / step + job.wiring.log_rate) for job, own in zip(jobs, carried, strict=True)]
    files = {job.wind.path: job.wind.source for job in jobs}
    winds = [source.size for path, source in files.items() if source and not path.is_file()]
    given = {job.wind.path for job in jobs if not job.wind.source}
    as_run = copy + sum(path.stat().st_size for path in given if path.is_file())
    if kept is None:
        return as_run + sum(runs) + sum(winds) + _FIGURES * len(jobs)
    passing = sum(sorted(runs)[-at_a_time:]) + sum(sorted(winds)[-2 * at_a_time :])
    return as_run + passing + sum(_FIGURES + 2 * len(kept) * job.time / step for job in jobs)
