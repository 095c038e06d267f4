"""How a recipe's declarations become one design."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from windloop.bridge import WindloopError
from windloop.controllers.models.blocks import PREVIEW, integrator, sensor, weighted_sum
from windloop.controllers.systems.linear import LinearModel

from .checks import check_clashes, check_signals, checked
from .parts import Feature, Plant
from .terms import REFERENCE, UNIT, Conditions, Setpoint, Setup, Terms


@dataclass(frozen=True)
class Problem:
    """A recipe's plant and features, on one turbine."""

    setup: Setup
    plant: Plant
    features: Sequence[Feature]
    setpoints: Sequence[Any] = ()
    """Each rotor's ``Setpoints``, which the estimator keeps up to date."""
    winds: Sequence[float] | None = None
    """The wind speeds to design for, in place of the estimator's own."""

    def design(self, wind_speed: Any = None) -> tuple[Conditions, Terms]:
        """All the features' terms together, with every name checked."""
        at = self.plant.conditions(self.setup, wind_speed)
        terms = self.gather(at, [self.plant, *self.features])
        if self.plant.spare_outputs:
            used = {*terms.costs, *terms.bounds, *terms.sensors, *terms.needs}
            used.update(*(block.inputs for block in terms.blocks), *terms.per_blade.values())
            kept = [name for name in at.plant.outputs if name in used or name not in self.plant.spare_outputs]
            at = dataclasses.replace(at, plant=at.plant.select(outputs=kept))
        return at, terms

    def gather(self, at: Conditions, features: Sequence[Feature]) -> Terms:
        declared = []
        for feature in features:
            with blaming(feature):
                declared.append((type(feature).__name__, checked(feature.design(at), linear=at.linear)))
        check_clashes(at, declared)
        whole = Terms()
        for _, terms in declared:
            whole.blocks += terms.blocks
            whole.moves += terms.moves
            whole.conditioning += terms.conditioning
            whole.needs += terms.needs
            whole.references += terms.references
            whole.preview, whole.horizon = max(whole.preview, terms.preview), max(whole.horizon, terms.horizon)
            for kind in "costs", "bounds", "sensors", "biases", "drives", "per_blade", "setpoints", "expressions":
                getattr(whole, kind).update(getattr(terms, kind))
            whole.datasheets |= terms.datasheets
        check_signals(at, declared, whole)
        for name in whole.references:
            _refer(at, whole, name)
        if at.linear and any(UNIT in block.states for block in whole.blocks):
            whole.setpoints[UNIT] = Setpoint("one")
        for name in whole.biases | whole.datasheets:
            if any(errors := whole.errors(name)):
                whole.blocks += sensor(name, *errors, at.steady(name) if name in at.plant.outputs else 0.0)
        for name, sheet in whole.datasheets.items():
            whole.sensors[name] = math.hypot(whole.sensors[name], sheet.noise, sheet.resolution / math.sqrt(12))
        return whole


def _refer(at: Conditions, whole: Terms, signal: str) -> None:
    """Move the signal's cost to its difference from a state, whose rate is previewed."""
    reference, error = signal + REFERENCE, f"{signal}_from{REFERENCE}"
    models = [block for block in (at.plant, *whole.blocks) if at.linear and isinstance(block, LinearModel)]
    level = sum(float(model.y0[model.outputs.index(signal)]) for model in models if signal in model.outputs)
    whole.blocks += [integrator(reference, reference + PREVIEW, level), weighted_sum(error, {signal: 1, reference: -1})]
    whole.costs[error], whole.preview = whole.costs.pop(signal), max(whole.preview, 1)


@contextmanager
def blaming(who: object) -> Iterator[None]:
    """Put the name of its class before any message.

    Examples:
        >>> with blaming(feature := Feature()):
        ...     terms = feature.design(None)
    """
    try:
        yield
    except WindloopError as error:
        raise WindloopError(f"{type(who).__name__}: {error}") from None
