"""What a study adds for an offshore deck: each run's sea, a settled platform, and the support's channels."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.floater import fairlead_channels, sea_file
from windloop.tools.cases.outputs import Channel, Edits
from windloop.tools.checks.findings import mode
from windloop.tools.loads.offshore import Support
from windloop.tools.wind.turbulence import Sea, Site

from .conditions import Condition
from .load_case import LoadCase, naming
from .seas import Waves

_ONE_SEA = 4.0  # m/s of wind that one sea may serve, as from 2 below rated to 2 above
_CALM = 0.5  # m/s, whose thrust stands for an idling rotor's


class Offshore:
    """It adds nothing for a turbine on land, or for a fixed one in the built-in simulator, which has no piles."""

    def __init__(self, turbine: Turbine, site: Site, cases: Sequence[LoadCase], *, openfast: bool) -> None:
        deck, self._turbine = turbine.deck, turbine
        key, wet, self._openfast = sea_file(deck), openfast or turbine.floats, openfast
        self._seas = {case.title: case.sea or site.sea_of(case.sea_state or "normal") for case in cases}
        self._seas = self._seas or {"the study": site.sea}
        for title in filter(self._seas.get, self._seas):
            if not wet:
                raise WindloopError(
                    f"{title} has a sea, and the built-in simulator has no water except around a floater. Use OpenFAST."
                )
            if not key:
                raise WindloopError(f"{title} has a sea, and {deck.path} has no waves. Leave 'sea' out.")
        self._waves = Waves(deck, key) if key and wet else None
        self._first_winds: dict[str, float] = {}
        self._checked: set[tuple[Any, ...]] = set()
        self.support = None
        if wet and (key or turbine.floats):
            piled = deck.fst.integer("CompSub") == 1 and mode(deck.subdyn, "NReact") > 0
            self.support = Support(turbine.floats and not piled, fairlead_channels(deck) if openfast else (), piled)
        self._offsets = cache(self._settle)
        self._unsettled = ""

    @property
    def channels(self) -> list[Channel]:
        lists = self.support.channels if self.support else {}
        wanted = [Channel(name, file, name) for file, names in lists.items() for name in names]
        return wanted if self._openfast else []  # the built-in simulator writes all that it has

    def waves(self, condition: Condition, wind_speed: float) -> tuple[Edits, dict[str, Any]]:
        """A run's sea: as edits, and as columns of the summary."""
        if not (waves := self._waves):
            return {}, {}
        sea = self._seas[title := condition.case.title if condition.case else "the study"]
        with naming(condition.case):
            values = self._edits(waves, sea, condition, wind_speed)
        spread = abs(self._first_winds.setdefault(title, wind_speed) - wind_speed)
        if condition.case and waves.spectral and not sea and spread > _ONE_SEA:
            raise WindloopError(
                f"{title} needs each wind's own waves, and {self._turbine.deck.path} has one sea for all: "
                f"{waves.own}. Give the site's 'sea'."
            )
        return {waves.key: values} if values else {}, waves.columns(values)

    def _edits(self, waves: Waves, sea: Sea, condition: Condition, wind_speed: float) -> dict[str, Any]:
        values = waves.edits(sea, wind_speed, condition.seed, condition.time)
        if condition.misalignment_deg is not None:
            values = waves.turned(values, condition.wind_turn_deg + condition.misalignment_deg)
        if (state := tuple(map(values.get, ("WaveHs", "WaveTp", "WaveDir")))) not in self._checked:
            self._checked.add(state)
            waves.check(values)
        return values

    def platform(self, wind_speed: float, start: OperatingPoint | None) -> Edits:
        """A floater starts at its equilibrium under the thrust of ``start``."""
        floats = self.support and self.support.floats
        offsets = floats and self._offsets(start and (wind_speed if start.rotor_speed else _CALM))
        return {"EDFile": offsets} if offsets else {}

    def _settle(self, wind_speed: float | None) -> dict[str, float]:
        """HydroDyn and MoorDyn both start from where ElastoDyn puts the platform."""
        turbine, reason = self._turbine, "the turbine's ratings are unknown"
        try:
            if wind_speed is not None:
                turbine.platform  # noqa: B018  # it says why there is no equilibrium
                if offsets := turbine.platform_offsets(wind_speed):
                    return offsets
                reason = f"it has none at {wind_speed:g} m/s"
        except WindloopError as error:
            reason = str(error).rstrip(".")
        self._unsettled = (
            f"The platform starts where the deck puts it, since windloop cannot find its equilibrium ({reason}). "
            "Skip enough of each run for its surge to settle."
        )
        warnings.warn(f"{turbine.deck.path}: t{self._unsettled[1:]}", stacklevel=2)
        return {}

    @property
    def notes(self) -> list[str]:
        """For the report, once every run has been checked."""
        notes, without = [], [title for title, sea in self._seas.items() if not sea]
        if self._waves and len(without) < len(self._seas):
            notes.append("The waves' height and period follow the wind, by the study's table.")
        if self._waves and without:
            which = "The study has" if len(without) == len(self._seas) else f"For {', '.join(without)} there is"
            notes.append(f"{which} no table of seas, so every wind has the deck's own: {self._waves.own}.")
        if self.support and self.support.floats:
            notes.append(self._unsettled or "The platform starts at rest, at its equilibrium in each run's wind.")
            if not self.support.fairleads and self._turbine.deck.fst.integer("CompMooring"):
                notes.append("There are no fairlead figures, which need OpenFAST and MoorDyn.")
        return notes
