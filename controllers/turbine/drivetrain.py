"""The shaft, gearbox and generator."""

from windloop.openfast_cases.deck import Deck

from .structure import AMOUNT, FACTOR


class Drivetrain:
    """Inertias, stiffness and damping are all referred to the low-speed shaft."""

    def __init__(self, deck: Deck) -> None:
        within = deck.elastodyn.within
        self.ratio = within("GBRatio", *FACTOR)
        self.hub_inertia = within("HubIner", *AMOUNT)
        self.generator_inertia = within("GenIner", *AMOUNT) * self.ratio**2
        self.stiffness, self.damping = within("DTTorSpr", *AMOUNT), within("DTTorDmp", *AMOUNT)
        self.gearbox_efficiency = within("GBoxEff", 1e-3, 100) / 100
        self.generator_efficiency = deck.servodyn.within("GenEff", 1e-3, 100) / 100

    @property
    def torque_gain(self) -> float:
        """Torque on the low-speed shaft per unit of generator torque."""
        return self.ratio / self.gearbox_efficiency
