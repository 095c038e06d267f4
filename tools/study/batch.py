"""From a checked study to its jobs, on copies of its inputs."""

import filecmp
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

from windloop.bridge import WindloopError, file_audit
from windloop.bridge.files import atomic
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import REPLACED, copy_deck, named_files
from windloop.tools.cases.design_deck import air_density
from windloop.tools.cases.fingerprint import digest
from windloop.tools.cases.outputs import merged
from windloop.tools.checks.findings import warning_once
from windloop.tools.naming import slug
from windloop.tools.results.figures import METRICS
from windloop.tools.results.record import RunResult
from windloop.tools.scenarios.conditions import Condition
from windloop.tools.wind.conditions import WindFile

from .inputs import Inputs, tree
from .job import DROPPED, PARKED, Job
from .planning import Plan, plan_study
from .project import Project, portable_digest, project_folder

_MOST_READINGS = 3


@dataclass(frozen=True)
class Batch:
    plan: Plan
    """Checked again, if an input had been edited since."""
    jobs: list[Job]
    """With all controllers of one wind together. Cases that ask for the very same run share its folder, and all
    controllers share a parked run's."""
    digests: dict[Path, str]
    """Of the plan's inputs, as the jobs have them."""

    def edited(self, results: Iterable[RunResult] = ()) -> list[Path]:
        """The study's inputs, and the files that these runs read, that are no longer as they were."""
        then = {(Path(name), was) for result in results for name, was in result.read.items()}
        then |= {(path, self.digests[path]) for path in self.plan.changed()}
        return sorted({path for path, was in then if file_audit.content_digest(path) != was})


@warning_once()
def make_batch(plan: Plan, out: Path, *, flat: bool = False, resumed: Path | None = None) -> Batch:
    """``resumed`` is the folder with the study's earlier winds, if that is not ``out``."""
    originals = [turbine.deck.path for turbine in (plan.turbine, plan.design) if turbine]
    if any(path.is_relative_to(out / "runs") or path.parent == out for path in originals):
        raise WindloopError(f"{out} holds the deck itself. Give --out another folder.")
    for _ in range(_MOST_READINGS):
        inputs = Inputs.under(out)
        deck = copy_deck(Deck(plan.turbine.deck.path), inputs.store / "deck", REPLACED).path
        design = copy_deck(Deck(plan.design.deck.path), inputs.store / "design", REPLACED).path if plan.design else None
        for wiring in plan.wirings.values():
            for path in wiring.code:
                inputs.copy(path)
            for path, kind in wiring.data.items():
                for file in tree(path) if kind == file_audit.INFILE else [path]:
                    inputs.digest(file)  # which pins its version
        distinct = {_wind_key(scenario.condition): scenario.condition for scenario in plan.scenarios}
        turbsim = plan.simulator.turbsim if flat else _turbsim(plan, distinct.values(), resumed or out)
        winds = {key: _wind_file(plan, condition, out, turbsim) for key, condition in distinct.items()}
        jobs = list(_jobs(plan, inputs, deck, design, winds, out, flat))
        if not (changed := plan.changed()):
            return Batch(plan, jobs, {path: file_audit.content_digest(path) for path in plan.stamps})
        plan = plan_study(plan.study, plan.simulator)  # the command may have waited long for its folder
    raise WindloopError(f"{changed[0]} keeps changing. Give the command again once it has been written.")


def _jobs(
    plan: Plan, inputs: Inputs, deck: Path, design: Path | None, winds: Mapping[object, WindFile], out: Path, flat: bool
) -> Iterator[Job]:
    simulator, measured = plan.simulator, replace(plan.wanted, kept=None)
    decks = [*named_files(deck, REPLACED), *(named_files(design, REPLACED) if design else ())]
    shared = digest(simulator.name, simulator.version, METRICS, measured, files=decks)
    software = {"simulator": simulator.name, "simulator_version": simulator.version}
    software["windloop_version"] = metadata.version("windloop")
    homes = {c.label: project_folder(c.folder, plan.wirings[c.label].code) for c in plan.study.contestants}
    # Each controller's digests: with its files where they are, and wherever its project may be.
    digests = {label: (own.digest(), portable_digest(own, homes[label])) for label, own in plan.wirings.items()}
    folders: dict[tuple[str, str], Path] = {}
    for scenario in plan.scenarios:
        condition = scenario.condition
        wind = winds[_wind_key(condition)]
        maker = "TurbSim" if condition.wind.seeded and wind.turbsim else "windloop" if wind.source else "file"
        for label in plan.wirings:
            setup = plan.setups[label, condition.label]
            edits, event = merged(scenario.edits, setup.edits), (condition.event, condition.event_time, setup.event_by)
            # A wind file's name holds the digest of its contents, or of its recipe.
            setting = [wind.path.name, condition.time, condition.skip, scenario.starts, edits, event]
            wiring = replace(setup.wiring, deck=deck, design=design)
            if condition.variation and (changes := condition.variation.changes):
                gain = air_density(plan.turbine.deck) / density if (density := changes.get("air_density")) else 1.0
                wiring = replace(wiring, design=design or deck, density_gain=gain * wiring.density_gain)
                setting.append(changes)
            owner, sources = (PARKED, (PARKED,) * 2) if condition.parked else (label, digests[label])
            here, anywhere = (digest(shared, source, *setting) for source in sources)
            folder = Path() if flat else Path("runs", slug(owner), condition.folder)
            identity = {"controller": label, **condition.identity, "wind_speed": scenario.wind_speed, **software}
            if condition.case:
                folder = folders.setdefault((owner, here), folder)
                identity["event_by"] = setup.event_by
            output = (folder / deck.with_suffix(".outb").name).as_posix()
            yield Job(
                scenario=replace(scenario, edits=edits),
                wiring=wiring,
                wind=wind,
                wanted=plan.wanted,
                simulator=simulator,
                upgrade_to=plan.upgrade_to,
                folder=out / folder,
                identity=identity | scenario.columns | {"wind_source": maker, "output": output, "inputs": here},
                inputs=inputs,
                project=Project(homes[label], anywhere),
            )


def _turbsim(plan: Plan, conditions: Iterable[Condition], out: Path) -> str | None:
    """A study keeps to the maker of its first winds, since another's field of the same seed is another wind."""
    here = plan.simulator.turbsim
    made = {path.stem for path in out.glob("winds/*")} | {path.name for path in out.glob(f"{DROPPED}/*")}
    turbulent = [condition for condition in conditions if condition.wind.seeded and made]
    for turbsim in here, None if here else "turbsim":
        files = (_wind_file(plan, condition, out, turbsim) for condition in turbulent)
        if any(file.turbsim == turbsim and file.path.stem in made for file in files):
            return turbsim
    return here


def _wind_file(plan: Plan, condition: Condition, out: Path, turbsim: str | None) -> WindFile:
    """The user's own is copied now. Any other is made where it is first needed."""
    wind, seed, onset = condition.wind, condition.seed, condition.case.onset if condition.case else None
    given = plan.turbine, plan.study.site, seed, condition.time, out / "winds", turbsim
    turned, fine = _turned(condition), bool(condition.case)
    file = wind.order(*given, onset=onset, travelling=plan.travelling, turned=turned, fine=fine)
    if (path := file.path) != wind.file:
        return file
    suffix = ".bts" if path.suffix.lower() == ".bts" else ".wnd"
    own = out / "winds" / f"{wind.slug(seed)}-{digest(files=[path])[:8]}{suffix}"
    if not own.is_file() or not filecmp.cmp(own, path, shallow=False):
        with atomic(own) as scratch:
            shutil.copyfile(path, scratch)
    return WindFile(own)


def _wind_key(condition: Condition) -> object:
    """What its wind file depends on."""
    onset = condition.case and condition.case.onset
    return condition.wind, condition.seed, condition.time, onset, _turned(condition)


def _turned(condition: Condition) -> bool:
    """All yaw errors of a parked case share their fields."""
    return bool(condition.yaw_error_deg) or condition.parked
