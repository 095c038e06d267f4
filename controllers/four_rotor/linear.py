"""Linear MPC of the four-rotor turbine, at full or reduced order, scheduled on each rotor's estimated wind."""

from dataclasses import replace
from typing import Any

from windloop.bridge import WindloopError
from windloop.controllers.design import Problem
from windloop.controllers.estimation import Estimator
from windloop.controllers.estimation.scheduled import Node, discrete_model
from windloop.controllers.mpc.linear_mpc import Program
from windloop.controllers.mpc.tracking import TrackingQP, program
from windloop.controllers.recipe import Recipe
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.controllers.systems.arrays import read_only
from windloop.controllers.systems.linear import links

from .coordinator import FourRotorCoordinator
from .features import FourRotorPlant, RotorRegulation, RotorWinds, TowerLoads
from .plant import RotorOrder, TowerOrder


class ReducedQP(TrackingQP):
    """Predicts with a reduced model. The filter keeps full order, and its estimate is projected."""

    knots = (1, 3, 6, 10, 16)
    tower: TowerOrder = "full"
    """20 states, 17 by balanced truncation (not for a deck), or 11 by matched DC gain."""
    rotors: RotorOrder = "full"
    """20 states, or 4 by matched DC gain."""

    def start(self, problem: Problem, estimator: Estimator) -> None:
        if self.tower == "truncated" and problem.setup.case.deck:
            raise WindloopError(
                "tower = 'truncated' splits one of the modes of a deck's structure, and the loop would be unstable. "
                "Use 'matched' or 'full'."
            )
        self._plant: Any = problem.plant
        super().start(problem, estimator)

    def program_at(self, node: Node) -> Program:
        if self.tower == self.rotors == "full":
            return read_only(program(node.model, node.terms, self._knots, self._discount))
        problem, plant, point = self._problem, self._plant, (node.winds, self.tower, self.rotors)
        at = plant.conditions(problem.setup, node.winds, plant.machine.linear(*point))
        terms = problem.gather(at, problem.features)
        model = discrete_model(at.plant, terms.blocks, terms.moves, terms.drives, problem.setup.dt)
        # The features' states are the same in both models. The plant's come last, and are projected.
        projection = links(model.states, node.model.states)
        of_plant = plant.machine.projection(*point)
        projection[-len(of_plant) :, -of_plant.shape[1] :] = of_plant
        reduced = program(model, terms, self._knots, self._discount)
        return read_only(replace(reduced, gain=reduced.gain @ projection, free=reduced.free @ projection))


class LinearFourRotorMPC(FourRotorCoordinator):
    """The filter and the QP are made anew in the update in which any rotor moves to another wind speed."""

    recipe = Recipe(
        plant=FourRotorPlant(),
        features=[RotorRegulation(), RotorWinds(), TowerLoads()],
        solver=ReducedQP(),
        setpoints=Setpoints(hold="power"),
        stopping=None,
    )
