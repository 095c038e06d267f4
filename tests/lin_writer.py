"""Writes the .lin files of an analytic, isotropic rotor."""

import numpy as np

SPEED, FREQUENCY, DAMPING, DECAY = 1.2, 6.0, 0.05, 0.7


def rotor(azimuth, blades=3):
    """On each blade q̈ + 2ζωq̇ + ω²q = θ + w·cos ψ, ẋ = −a·x + θ and M = 2q + 3q̇ + 5θ kN·m. A tower feels Σ q·cos ψ."""
    ks = range(1, blades + 1)
    angles, n = azimuth + 2 * np.pi * np.arange(blades) / blades, blades
    flap = [f"1st flapwise bending-mode DOF of blade {k} (internal DOF index = DOF_BF({k},1))" for k in ks]
    tower = "1st tower fore-aft bending mode DOF (internal DOF index = DOF_TFA1)"
    # The first-order states stand between positions and rates, so halving the vector would go wrong.
    states = [(f"ED {tower}, m", "F", 0.1)]
    states += [(f"ED {text}, m", "T", 2 + np.cos(psi)) for text, psi in zip(flap, angles, strict=True)]
    states += [(f"AD x4 blade {k}, node 2, -", "T", 0) for k in ks]
    states += [(f"ED First time derivative of {tower}, m/s", "F", 0)]
    rates = zip(flap, -SPEED * np.sin(angles), strict=True)
    states += [(f"ED First time derivative of {text}, m/s", "T", value) for text, value in rates]
    inputs = [("IfW Extended input: vertical power-law shear exponent, -", "F", 0.2)]
    inputs += [(f"ED Blade {k} pitch command, rad", "T", 0.1) for k in ks]
    outputs = [("ED TTDspFA, (m)", "F", 0.1), *((f"ED RootMyc{k}, (kN-m)", "T", 7) for k in ks)]
    q, x, v, rate, eye = 1 + np.arange(n), 1 + n + np.arange(n), 1 + 2 * n, 2 + 2 * n + np.arange(n), np.eye(n)
    a, b = np.zeros((len(states),) * 2), np.zeros((len(states), n + 1))
    c, d = np.zeros((n + 1, len(states))), np.zeros((n + 1, n + 1))
    a[0, v], a[v, 0], a[v, v], a[v, q] = 1, -4, -0.04, np.cos(angles)
    a[q, rate], a[rate, q], a[rate, rate], a[x, x] = 1, -(FREQUENCY**2), -2 * DAMPING * FREQUENCY, -DECAY
    b[rate, 0], b[rate, 1:], b[x, 1:] = np.cos(angles), eye, eye
    c[0, 0], c[q, q], c[q, rate], d[q, q] = 1, 2, 3, 5
    return states, inputs, outputs, {"A": a, "B": b, "C": c, "D": d}


def turned_tower(yaw):
    """A round tower that a yawed rotor pushes, and damps, along its shaft. The side-side state points along -y."""
    shaft = np.array([np.cos(yaw), -np.sin(yaw)])
    names = [f"1st tower mode DOF (internal DOF index = DOF_T{axis}1)" for axis in ("FA", "SS")]
    states = [(f"ED {name}, m", "F", 0.3 * part) for name, part in zip(names, shaft, strict=True)]
    states += [(f"ED First time derivative of {name}, m/s", "F", 0) for name in names]
    inputs = [("IfW Extended input: propagation direction (hub), rad", "F", -yaw)]
    outputs = [("ED TwrBsMxt, (kN-m)", "F", -np.sin(yaw)), ("ED TwrBsMyt, (kN-m)", "F", np.cos(yaw))]
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-4 * np.eye(2), -0.04 * np.eye(2) - 0.5 * np.outer(shaft, shaft)]])
    b, c = np.array([[0, 0, *shaft]]).T, np.array([[0, 9, 0, 0], [9, 0, 0, 0]])
    return states, inputs, outputs, {"A": a, "B": b, "C": c, "D": np.zeros((2, 1))}


def with_generator(azimuth):
    """``rotor`` with the azimuth state, which ElastoDyn counts from a quarter turn after blade-up."""
    states, inputs, outputs, m = rotor(azimuth)
    states += [("ED Variable speed generator DOF (internal DOF index = DOF_GeAz), rad", "F", azimuth - np.pi / 2)]
    grown = {"A": np.pad(m["A"], (0, 1)), "B": np.pad(m["B"], ((0, 1), (0, 0))), "C": np.pad(m["C"], ((0, 0), (0, 1)))}
    return states, inputs, outputs, m | grown


def lin_text(azimuth, wind=8.0, blades=3, digits=12, speed=SPEED, system=None):
    states, inputs, outputs, matrices = system or rotor(azimuth, blades)
    rates = [(text, flag, speed if "GeAz" in text else value) for text, flag, value in states]
    lines = ["Linearized model: analytic", "", "Simulation information:", f"   Rotor Speed: {speed:.4f} rad/s"]
    lines += [f"   Azimuth: {azimuth:.12f} rad", f"   Wind Speed: {wind:.4f} m/s"]
    counts = {"continuous states": states, "inputs": inputs, "outputs": outputs}
    lines += [f"   Number of {title}: {len(rows)}" for title, rows in counts.items()]
    for title, rows in ({"continuous states": states, "continuous state derivatives": rates} | counts).items():
        lines += ["", f"Order of {title}:", "   Row Operating Point Rotating Frame? Derivative Order Description"]
        lines += [f"{i:8} {value:20.12E} {flag} 2 {text}" for i, (text, flag, value) in enumerate(rows, 1)]
    lines += ["", "Linearized state matrices:", ""]
    for name, matrix in matrices.items():
        lines += [f"{name}: {len(matrix)} x {matrix.shape[1]}"]
        lines += [" ".join(f"{value:.{digits - 1}E}" for value in row) for row in matrix]
    return "\n".join(lines) + "\n"


def write_point(folder, root="case", count=12, **options):
    folder.mkdir(parents=True, exist_ok=True)
    for k in range(count):
        (folder / f"{root}.{k + 1}.lin").write_text(lin_text(0.1 + 2 * np.pi * k / count, **options))
    return folder
