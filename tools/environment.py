"""A turbine as a Gymnasium environment: ``gymnasium.make("windloop.tools.environment:Turbine-v0")``."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.files import StrPath
from windloop.openfast_cases import NREL5MW

from .cases.contestant import Contestant
from .cases.design_deck import flown_and_design
from .stepping.interface import BOUND, Interface, Rated, Scaling
from .stepping.reward import Reward
from .stepping.simulation import Here
from .stepping.stepper import Aborted, Stepper, check_options, study_of
from .study.job import Job
from .wind import Wind

try:
    import gymnasium
except ModuleNotFoundError:
    raise WindloopError('the environment needs Gymnasium. In windloop\'s folder, run `pip install ".[rl]"`.') from None

__all__ = ["TurbineEnv"]

TRAINING_SEEDS = range(501, 521)
"""Apart from those of a study, which count from 1, so that ``compare`` runs in winds that a policy has not seen."""


class TurbineEnv(gymnasium.Env[Any, Any]):
    """Each episode is a run of ``time`` seconds, in one of the ``winds`` with one of the ``seeds``.

    ``options`` are the arguments of ``Interface``, and those of ``Study`` that ``Simulation`` takes.
    ``reward`` gets the true measurements before and after a step, and the turbine's ``Rated`` values.
    An episode terminates above ``overspeed`` times rated speed, or when the simulator aborts.
    """

    def __init__(
        self,
        case: StrPath | None = None,
        baseline: str | Contestant | None = "pi",
        winds: Sequence[float | str | Path] = (14, 18, 22),
        seeds: int | Sequence[int] = TRAINING_SEEDS,
        time: float = 120.0,
        simulator: str = "builtin",
        reward: Callable[[Measurement, Measurement, Rated], float] = Reward(),  # noqa: B008
        overspeed: float = 1.2,
        openfast: StrPath | None = None,
        render_mode: str | None = None,  # libraries ask for one, and nothing is drawn
        **options: Any,
    ) -> None:
        own = {field.name: options.pop(field.name) for field in fields(Interface) if field.name in options}
        check_options(options, TurbineEnv, Interface)
        self.interface, self._reward, self._overspeed = Interface(**own), reward, overspeed
        if not overspeed > 1:
            raise WindloopError(f"overspeed is {overspeed}. Give a multiple of rated speed, as in 1.2.")
        if not self.interface.period <= time:
            raise WindloopError(f"period is {self.interface.period:g} s, and time {time:g} s. Give a longer time.")
        base = Here() if baseline is None else Contestant.parse(baseline)
        flown, design = flown_and_design(case or NREL5MW, options.get("turbine"), options.get("design_for"), [base])
        self._scaling = Scaling(self.interface, turbine := design or flown, based := baseline is not None)
        # With the ratings' limits on the commands, as a Policy has them.
        options |= {"time": time, "simulator": simulator, "turbine": turbine.ratings_file}
        study = study_of(base, winds, seeds, case, options)
        self._stepper = Stepper(study, based=based, replaced=self._scaling.replaced, openfast=openfast)
        self._jobs: dict[str, dict[int, Job]] = {}
        for job in self._stepper.jobs:
            self._jobs.setdefault(str(job.scenario.condition.wind), {})[job.scenario.condition.seed] = job
        self._running = False
        try:
            size = len(self._scaling.observe(self._sample()))
        except BaseException:
            self.close()
            raise
        self.observation_space = gymnasium.spaces.Box(-BOUND, BOUND, (size,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self._scaling.last_action),), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """``options`` may choose the "wind" or its "seed". The info has both."""
        super().reset(seed=seed)
        self._running, stepper, options = False, self._stepper, options or {}
        if unknown := options.keys() - {"wind", "seed"}:
            raise WindloopError(f"reset: unknown option '{min(unknown)}'. Choose from: wind, seed.")
        wind = self._draw("wind", self._jobs, str(Wind.parse(options["wind"])) if "wind" in options else None)
        wind_seed = self._draw("seed", self._jobs[wind], options.get("seed"))
        stepper.prepare(self._jobs[wind][wind_seed])
        stepper.begin(self.interface.period)
        self._scaling.reset()
        self._running, self._truth = True, stepper.truth
        return self._scaling.observe(stepper.measured), {"wind": wind, "seed": wind_seed}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """The info of a step that terminates has the "cause"."""
        stepper, scaling, info = self._stepper, self._scaling, {}
        if not (self._running and stepper.waiting):
            raise WindloopError("no episode is under way. Call reset() first, and again after each has ended.")
        try:
            stepper.advance(scaling.command(action, stepper.measured, stepper.period))
        except Aborted as error:
            self._running = False
            warnings.warn(f"an episode ended early. {error}", stacklevel=2)
            return scaling.observe(stepper.measured), 0.0, True, False, {"cause": str(error)}
        before, after = self._truth, stepper.truth
        if after.time == before.time:
            raise WindloopError(f"the baseline makes the period {stepper.period:g} s. Give a longer time.")
        if not math.isfinite(reward := float(self._reward(before, after, scaling.rated))):
            raise WindloopError(f"the reward is {reward} at t = {after.time:g} s. Return a finite number.")
        if terminated := after.rotor_speed > self._overspeed * scaling.rated.rotor_speed:
            info["cause"] = f"overspeed at t = {after.time:g} s"
        truncated = after.time + stepper.period > stepper.job.time + after.dt / 2
        self._running, self._truth = not (terminated or truncated), after
        return scaling.observe(stepper.measured), reward, terminated, truncated, info

    @property
    def measurement(self) -> Measurement:
        """The true signals behind the last observation."""
        return self._truth

    def close(self) -> None:
        self._stepper.close()

    def _sample(self) -> Measurement:
        """A user's own observation needs a real one: the lidar's beams, for one, are known only in a run."""
        stepper = self._stepper
        if not any(map(callable, self.interface.observations)):
            return Measurement.of(blades=stepper.plan.turbine.deck.elastodyn.integer("NumBl"))
        stepper.prepare(stepper.jobs[0])
        stepper.begin(self.interface.period)
        return stepper.measured

    def _draw(self, what: str, choices: Mapping[Any, object], given: Any) -> Any:
        if given is None:
            return list(choices)[self.np_random.integers(len(choices))]
        if given not in choices:
            listed = ", ".join(map(str, choices))
            raise WindloopError(f"reset: the {what} {given} is not one of this environment's. Choose from: {listed}.")
        return given


gymnasium.register("Turbine-v0", f"{__name__}:{TurbineEnv.__name__}")
