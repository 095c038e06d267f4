"""State-space models with named signals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath, atomic

from .arrays import Array
from .modes import modes

ARRAYS = ("a", "b", "c", "d", "x0", "u0", "y0")
NAMES = ("states", "inputs", "outputs")


def discretize(a: Array, b: Array, dt: float) -> tuple[Array, Array]:
    """The exact A and B for inputs that are held over each step."""
    n, m = b.shape
    both = expm(np.block([[a, b], [np.zeros((m, n + m))]]) * dt)
    return both[:n, :n], both[:n, n:]


def positions(wanted: Iterable[str], known: Sequence[str], kind: str) -> list[int]:
    where = {name: i for i, name in enumerate(known)}
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in where:
            raise WindloopError(f"the model has no {kind} '{name}'. {suggest(name, known)}")
    return [where[name] for name in names]


def links(rows: Sequence[str], columns: Sequence[str]) -> Array:
    """A matrix with 1 where a row and a column have the same name, and else 0."""
    return np.equal.outer(np.array(rows, str), np.array(columns, str)).astype(float)


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """ẋ = A·x + B·u and y = C·x + D·u, for deviations from the operating point ``x0``, ``u0``, ``y0``.

    With a ``dt``, the first equation gives the next state instead. Everything is in SI units and radians.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]
    x0: Array = field(default_factory=lambda: np.zeros(0))
    u0: Array = field(default_factory=lambda: np.zeros(0))
    y0: Array = field(default_factory=lambda: np.zeros(0))
    dt: float | None = None

    def __post_init__(self) -> None:
        for name in NAMES:
            object.__setattr__(self, name, tuple(getattr(self, name)))
        n, m, p = len(self.states), len(self.inputs), len(self.outputs)
        shapes = {"a": (n, n), "b": (n, m), "c": (p, n), "d": (p, m), "x0": (n,), "u0": (m,), "y0": (p,)}
        for name, shape in shapes.items():
            value = np.asarray(getattr(self, name), float)
            if not value.size and (len(shape) == 1 or 0 in shape):
                value = np.zeros(shape)
            if value.shape != shape:
                raise WindloopError(f"{name} has the shape {value.shape}, and the names given need {shape}.")
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"LinearModel({sizes}{f', dt={self.dt:g}' if self.dt else ''})"

    def _repr_html_(self) -> str:
        from .display import html

        rows = [(mode.name, f"{mode.frequency_hz:.3f}", f"{100 * mode.damping_ratio:.2f}") for mode in modes(self)]
        table = [("Mode", "Frequency, Hz", "Damping, % of critical"), *rows] if rows else []
        return html((table, repr(self)), dict(zip(NAMES, self.signals, strict=True)))

    @property
    def signals(self) -> tuple[Sequence[str], ...]:
        return self.states, self.inputs, self.outputs

    def select(
        self,
        *,
        states: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
    ) -> "LinearModel":
        """Keep these signals, in this order. States left out are frozen at the operating point."""
        x = positions(self.states if states is None else states, self.states, "state")
        u = positions(self.inputs if inputs is None else inputs, self.inputs, "input")
        y = positions(self.outputs if outputs is None else outputs, self.outputs, "output")
        return replace(
            self,
            a=self.a[x][:, x],
            b=self.b[x][:, u],
            c=self.c[y][:, x],
            d=self.d[y][:, u],
            states=[self.states[i] for i in x],
            inputs=[self.inputs[i] for i in u],
            outputs=[self.outputs[i] for i in y],
            x0=self.x0[x],
            u0=self.u0[u],
            y0=self.y0[y],
        )

    def drop(
        self, *, states: Iterable[str] = (), inputs: Iterable[str] = (), outputs: Iterable[str] = ()
    ) -> "LinearModel":
        """The opposite of ``select``."""
        kept = {}
        for kind, names, unwanted in zip(NAMES, self.signals, (states, inputs, outputs), strict=True):
            gone = positions(unwanted, names, kind[:-1])
            kept[kind] = [name for i, name in enumerate(names) if i not in gone]
        return self.select(**kept)

    def residualize(self, states: Iterable[str]) -> "LinearModel":
        """Remove states by letting them settle at once, which keeps every steady gain. Name a mode's rate too."""
        fast = positions(states, self.states, "state")
        slow = self.drop(states=[self.states[i] for i in fast])
        kept = positions(slow.states, self.states, "state")
        own = self.a[np.ix_(fast, fast)] - (np.eye(len(fast)) if self.dt else 0)
        if np.linalg.matrix_rank(own / np.maximum(abs(own).max(axis=1, initial=0, keepdims=True), 1e-300)) < len(fast):
            raise WindloopError("these states have no steady value of their own. Name each position with its rate.")
        by_x, by_u = np.linalg.solve(own, self.a[np.ix_(fast, kept)]), np.linalg.solve(own, self.b[fast])
        to_x, to_y = self.a[np.ix_(kept, fast)], self.c[:, fast]
        return replace(
            slow, a=slow.a - to_x @ by_x, b=slow.b - to_x @ by_u, c=slow.c - to_y @ by_x, d=slow.d - to_y @ by_u
        )

    def rename(self, names: Mapping[str, str]) -> "LinearModel":
        positions(names, [*self.states, *self.inputs, *self.outputs], "signal")
        states, inputs, outputs = ([names.get(name, name) for name in group] for group in self.signals)
        return replace(self, states=states, inputs=inputs, outputs=outputs)

    def frequency_response(self, frequency: ArrayLike) -> Array:
        """C(sI − A)⁻¹B + D at frequencies in rad/s, indexed [frequency, output, input]."""
        s = 1j * np.atleast_1d(np.asarray(frequency, float))
        points, identity = np.exp(s * self.dt) if self.dt else s, np.eye(len(self.states))
        return np.array([self.c @ np.linalg.solve(point * identity - self.a, self.b) + self.d for point in points])

    def to_control(self) -> Any:
        """A python-control ``StateSpace`` with the same names. Dots, which it forbids, become underscores."""
        try:
            import control
        except ModuleNotFoundError:
            raise WindloopError("python-control is not installed. Run `pip install control`.") from None
        names = {kind: [name.replace(".", "_") for name in getattr(self, kind)] for kind in NAMES}
        return control.ss(self.a, self.b, self.c, self.d, self.dt or 0, **names)

    def to_mat(self, path: StrPath) -> None:
        """For MATLAB: ``load(path); sys = ss(A, B, C, D, Ts, 'StateName', states)``."""
        save_mat(Path(path), [self], {})

    def discretize(self, dt: float) -> "LinearModel":
        """The exact zero-order-hold model, for a time step ``dt`` in seconds."""
        if self.dt or not dt > 0:
            raise WindloopError(f"only a continuous model can be discretized, with a positive step, not {dt}.")
        a, b = discretize(self.a, self.b, dt)
        return replace(self, a=a, b=b, dt=dt)

    def simulate(self, time: ArrayLike, inputs: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Each output's deviation, from rest, for input deviations held between evenly spaced times."""
        times = np.asarray(time, float)
        steps = np.diff(times)
        if not len(steps) or not np.allclose(steps, self.dt or steps[0], rtol=1e-4):
            raise WindloopError("simulate needs two or more evenly spaced times, dt apart if the model is discrete.")
        model = self if self.dt else self.discretize(float(steps.mean()))
        u = np.zeros((len(times), len(self.inputs)))
        for i, values in zip(positions(inputs, self.inputs, "input"), inputs.values(), strict=True):
            u[:, i] = values
        x, forced = np.zeros((len(times), len(self.states))), u @ model.b.T
        for k in range(1, len(times)):
            x[k] = model.a @ x[k - 1] + forced[k - 1]
        return dict(zip(self.outputs, self.c @ x.T + self.d @ u.T, strict=True))


def save_mat(path: Path, models: Sequence[LinearModel], extra: Mapping[str, Array]) -> None:
    """Several models stack along a last axis, as MATLAB's ``ss`` arrays do."""
    from scipy.io import savemat

    contents: dict[str, Any] = {"Ts": models[0].dt or 0.0, **extra}
    for name in ARRAYS:
        stack = np.stack([getattr(model, name) for model in models], -1)
        contents[name.upper() if len(name) == 1 else name] = stack[..., 0] if len(models) == 1 else stack
    contents |= {name: np.array(getattr(models[0], name), object) for name in NAMES}
    with atomic(path) as scratch, scratch.open("wb") as file:
        savemat(file, contents, oned_as="column")


def _diagonal(parts: Sequence[Array]) -> Array:
    """SciPy's ``block_diag`` takes ten times as long, which shows in a controller's start."""
    whole, row, column = np.zeros(np.sum([part.shape for part in parts], axis=0)), 0, 0
    for part in parts:
        whole[row : (row := row + part.shape[0]), column : (column := column + part.shape[1])] = part
    return whole


def connect(*blocks: LinearModel) -> LinearModel:
    """Join continuous models by name: outputs of one name add up, and feed every input of that name.

    Every output stays an output. Inputs that nothing feeds stay inputs.

    Examples:
        >>> from windloop.controllers.models import blocks
        >>> connect(blocks.integrator("angle", "rate"), blocks.low_pass("smooth", "angle", 2.0)).inputs
        ('rate',)
    """
    a, b, c, d = (_diagonal([getattr(block, name) for block in blocks]) for name in "abcd")
    states, taken, made = ([n for block in blocks for n in getattr(block, k)] for k in NAMES)
    x0, u0, y0 = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("x0", "u0", "y0"))
    outputs = list(dict.fromkeys(made))
    inputs = [name for name in dict.fromkeys(taken) if name not in outputs]
    feedback, outside, total = links(taken, made), links(taken, inputs), links(outputs, made)
    loop, direct = d @ feedback, np.hstack([c, d @ outside])
    closed, paths = np.linalg.solve(np.eye(len(made)) - loop, direct), np.eye(len(made)) + (loop != 0)
    for _ in range(len(made).bit_length()):
        paths = np.sign(paths @ paths)
    closed *= paths @ (direct != 0) > 0  # where there is no path, round-off must not make one
    c, d = closed[:, : len(states)], closed[:, len(states) :]
    a, b = a + b @ feedback @ c, b @ (feedback @ d + outside)
    u0 = u0[[taken.index(name) for name in inputs]]
    return LinearModel(a, b, total @ c, total @ d, states, inputs, outputs, x0, u0, total @ y0)
