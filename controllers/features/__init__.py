"""The ideas that a recipe combines, one a file, each with its own settings."""

from windloop.controllers.design import Bound, Conditions, Estimate, Feature, Plant, Setup, Terms

from .commands import Commands
from .cyclic import CyclicPitch
from .gust import RisingGust
from .lidar import Lidar
from .limits import LoadLimits
from .memory import Memory
from .plants import AveragedPlant, CollectivePlant, PerBladePlant
from .platform import FloatingPlatform
from .shaft import ShaftDamping
from .speed_and_power import SpeedAndPower
from .stopping import Stopping
from .thrust import MomentSensor, PeakShaving
from .tower import TowerBaseDamping, TowerDamping, TowerSensors
from .uneven_wind import BladeHarmonics, BladeWinds
from .wind import Wind

__all__ = [
    "AveragedPlant",
    "BladeHarmonics",
    "BladeWinds",
    "Bound",
    "CollectivePlant",
    "Commands",
    "Conditions",
    "CyclicPitch",
    "Estimate",
    "Feature",
    "FloatingPlatform",
    "Lidar",
    "LoadLimits",
    "Memory",
    "MomentSensor",
    "PeakShaving",
    "PerBladePlant",
    "Plant",
    "RisingGust",
    "Setup",
    "ShaftDamping",
    "SpeedAndPower",
    "Stopping",
    "Terms",
    "TowerBaseDamping",
    "TowerDamping",
    "TowerSensors",
    "Wind",
]
