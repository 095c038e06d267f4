"""A program that has ROSCO's toolbox tune the turbine of ``turbine.json``, and write its files in the working folder.

It is a process of its own, since the toolbox prints as it goes, and since WISDEM is stood in for here.
"""

import json
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

REQUEST, INPUT, TABLE = "turbine.json", "DISCON.IN", "Cp_Ct_Cq.txt"


def load_yaml(path: str | Path) -> Any:
    from ruamel.yaml import YAML

    return YAML(typ="safe").load(Path(path))


def stand_in_for_wisdem() -> None:
    """The toolbox imports all of WISDEM, some 80 packages, and tuning uses these two helpers of it."""
    module = ModuleType("wisdem")
    vars(module).update(
        load_yaml=load_yaml, simple_types=lambda tree: json.loads(json.dumps(tree, default=lambda x: x.tolist()))
    )
    sys.modules.update(dict.fromkeys(["wisdem", "wisdem.inputs", "wisdem.inputs.validation"], module))


def defaults(schema: dict[str, Any]) -> dict[str, Any]:
    entries = schema["properties"].items()
    return {key: defaults(x) if "properties" in x else x["default"] for key, x in entries if "default" in x}


def tune(request: dict[str, Any]) -> None:
    import numpy as np
    from rosco.toolbox import utilities
    from rosco.toolbox.controller import Controller
    from rosco.toolbox.turbine import RotorPerformance, Turbine

    schema = load_yaml(Path(utilities.__file__).parent / "inputs" / "toolbox_schema.yaml")["properties"]
    turbine = Turbine(defaults(schema["turbine_params"]) | request["turbine_params"])
    # These are what its load_from_fast would set, which reads only the newest OpenFAST's decks.
    vars(turbine).update({key: np.array(x) if isinstance(x, list) else x for key, x in request["deck"].items()})
    for name in "Cp", "Ct", "Cq":
        table = getattr(turbine, f"{name}_table")
        setattr(turbine, name, RotorPerformance(table, turbine.pitch_initial_rad, turbine.TSR_initial))
    controller = Controller(defaults(schema["controller_params"]) | request["controller_params"])
    controller.tune_controller(turbine)
    utilities.write_rotor_performance(turbine, TABLE)
    utilities.write_DISCON(turbine, controller, INPUT, TABLE)


if __name__ == "__main__":
    stand_in_for_wisdem()
    tune(json.loads(Path(REQUEST).read_text()))
