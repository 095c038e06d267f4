"""What each release changed in the input of the sea, the substructure and the mooring."""

from .modules import MAIN, switched
from .rows import Add, Module, Row

HYDRODYN = Module("HydroDyn", MAIN, ("HydroFile",), switched("CompHydro", 1))
SEASTATE = Module("SeaState", MAIN, ("SeaStFile",), switched("CompSeaSt", 1))

MODULES = [HYDRODYN, SEASTATE]
CHANGES: list[Row] = [
    Add(5.0, SEASTATE, [("WvCrntMod", 0, "Waves and current (0: superposed)")], after="WaveStMod", late=True),
    Add(
        5.0,
        HYDRODYN,
        [("NAddDOF", lambda file: [0] * file.integer("NBody", 1), "Added degrees of freedom of each body")],
        after="PtfmCOByt",
        late=True,
    ),
    Add(5.0, HYDRODYN, [("HstMod", 1, "Hydrostatic loads (1: up to the free surface)")], after="AMMod", late=True),
]
