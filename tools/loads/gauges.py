"""ElastoDyn's strain gauges along a blade and up the tower."""

from typing import Literal, NamedTuple

Part = Literal["blade", "tower"]


class Gauge(NamedTuple):
    part: Part
    number: int
    """In the names of its channels."""
    place: float
    """In m from the blade's root, or above the tower's base."""

    def channel(self, axis: str) -> str:
        """Of the bending moment about x or y. ``{blade}`` stands for a blade's number."""
        return f"Spn{self.number}ML{axis}b{{blade}}" if self.part == "blade" else f"TwHt{self.number}ML{axis}t"
