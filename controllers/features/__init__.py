"""The ideas that a recipe combines, one a file, each with its own settings."""

from windloop.controllers.design import Bound, Conditions, Demand, Estimate, Feature, Plant, Setup, Status, Terms

from .commands import Commands
from .cyclic import CyclicPitch
from .derating import Derating
from .exclusion import SpeedExclusion
from .gust import RisingGust
from .lidar import Lidar
from .limits import LoadLimits
from .memory import Memory
from .modes import operating_modes
from .plants import AveragedPlant, CollectivePlant, PerBladePlant
from .platform import FloatingPlatform
from .shaft import ShaftDamping
from .speed_and_power import SpeedAndPower
from .stopping import Stopping
from .storm import RideThrough, WindStop, YawErrorStop
from .thrust import MomentSensor, PeakShaving
from .tower import TowerBaseDamping, TowerDamping, TowerSensors
from .uneven_wind import BladeHarmonics, BladeWinds
from .wake_mixing import Helix, Pulse
from .wind import Wind
from .yaw import YawControl

__all__ = [
    "AveragedPlant",
    "BladeHarmonics",
    "BladeWinds",
    "Bound",
    "CollectivePlant",
    "Commands",
    "Conditions",
    "CyclicPitch",
    "Demand",
    "Derating",
    "Estimate",
    "Feature",
    "FloatingPlatform",
    "Helix",
    "Lidar",
    "LoadLimits",
    "Memory",
    "MomentSensor",
    "PeakShaving",
    "PerBladePlant",
    "Plant",
    "Pulse",
    "RideThrough",
    "RisingGust",
    "Setup",
    "ShaftDamping",
    "SpeedAndPower",
    "SpeedExclusion",
    "Status",
    "Stopping",
    "Terms",
    "TowerBaseDamping",
    "TowerDamping",
    "TowerSensors",
    "Wind",
    "WindStop",
    "YawControl",
    "YawErrorStop",
    "operating_modes",
]
