"""Random designs on random hardware, each just within the loop certificate.

With a clock w(t) of its own for each (see ideal_designs.py), the class is

    r = r_max sign(w),     f = (b_0 + slope |x_1|) sign(w) + bend tanh(x_n),     side sign(w) in ẋ_1

An ODE adds an uncertain coefficient, a square and a bent input, and rests away from the origin.
"""

from dataclasses import dataclass, replace

import numpy as np
from ideal_designs import Document, Shape, clock, random_plant, sometimes, spread

from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.design.gains import controller_rate
from l1ctl.errors import DesignError
from l1ctl.spec.load import spec_from_mapping

CLOCK_RATE = 100.0
STEPS_A_SAMPLE = 4  # every delay is a whole number of steps, which the simulator then has exactly
_LENGTH, _LONGEST_STEP, _RADIANS = 9.0, 0.005, 0.3
_ATTEMPTS = 60


@dataclass(frozen=True)
class Rig:
    """The structure of a random loop, in words that are keys of `hardware` and of `effects`."""

    shape: Shape
    known: str = ""
    unknown: str = ""
    # Among sampled, ode, dead_time, observer, integral, measured, varying, pid, direct and held.
    extras: str = ""

    def has(self, extra: str) -> bool:
        return extra in self.extras.split()


def random_loop(rng: np.random.Generator, rig: Rig) -> Assessed:
    """A certified design, with the least set for σ̂ that allows, and often a θ̂ that does harm."""
    for _ in range(_ATTEMPTS):
        document = _document(rng, rig)
        try:
            assessed = design(spec_from_mapping(document))
        except DesignError:  # the random plant or filter came out unstable
            continue
        if not (assessed.loop.applies and (box := assessed.loop.box)):
            continue
        T = assessed.spec.adaptation.sample_time
        dt = T / STEPS_A_SAMPLE if T else min(_LONGEST_STEP, _RADIANS / controller_rate(assessed))
        if dt > _LONGEST_STEP / 10:
            document["controller"]["sigma_max"] = 1.001 * box["sigma_hat"].max()
            document["simulation"] = {"t_end": _LENGTH, "output_dt": dt, "dt": dt}
            return design(spec_from_mapping(document))
    raise RuntimeError(f"none of {_ATTEMPTS} random designs was certified for {rig}")


def _document(rng: np.random.Generator, rig: Rig) -> Document:
    A, B, C = random_plant(rng, rig.shape)
    (n, m), p = B.shape, len(C)
    T = float(rng.choice([0.01, 0.02, 0.04]))
    low = spread(rng, 0.5, 1.5)
    high = low * (1 + sometimes(rng, spread(rng, 0.1, 0.8)))
    sizes = {
        "r_max": spread(rng, 0.05, 2) * (rng.random() > 0.1),
        "b_0": sometimes(rng, spread(rng, 0.02, 2)),
        "slope": sometimes(rng, spread(rng, 0.01, 0.5)),
        "bend": sometimes(rng, spread(rng, 0.02, 0.5)) * rng.choice([-1, 1]),
        "side": sometimes(rng, spread(rng, 0.01, 0.5)),
    }
    ranges: dict[str, float] = {}

    def switch(name: str) -> str:
        return f"sign({clock(name, CLOCK_RATE, ranges)})"

    plant: Document = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
    if rig.shape.feedback:
        K = rng.normal(size=(m, n)) * spread(rng, 0.1, 1.5) / n
        A, feedback = A + B @ K, "observer" if rig.has("observer") else "baseline"
        plant |= {"A": A.tolist(), "K": K.tolist(), "feedback": feedback}
    if rig.has("dead_time"):
        delay, n = _delay(rng, T), 1
        plant = {"tf": f"{spread(rng, 0.5, 3)}*exp(-{delay}*s)/(s + {spread(rng, 0.7, 4)})"}
    x_e = rng.normal(size=n) * rig.has("ode")
    x = [f"(x{i + 1} - ({e}))" for i, e in enumerate(x_e)]
    f = [f"(b_0 + slope*abs{x[0]})*{switch(f'f{j}')} + bend*tanh{x[-1]}" for j in range(m)]
    uncertainty: Document = {"f": f, "unmatched": [f"side*{switch('side')}", *[0] * (n - 1)]}
    uncertainty["omega"] = low
    if rig.has("varying"):
        swing = 0.999 * (high - low) / 2
        uncertainty["omega"] = [f"{(low + high) / 2} + {swing}*{switch(f'g{j}')}" for j in range(m)]
    reference = [f"r_max*{switch(f'r{j}')}" for j in range(m)]
    if rig.has("ode"):
        u_e, ranges["drift"] = rng.normal(size=m), spread(rng, 0.02, 0.3)
        u = [f"(u{j + 1} - ({e}))" for j, e in enumerate(u_e)]
        bent = spread(rng, 0.01, 0.1)
        terms = [*x, *(f"({v} + {bent}*sin{v} + {g})" for v, g in zip(u, f, strict=True))]
        rates = [" + ".join(map("({})*{}".format, row, terms)) for row in np.hstack([A, B])]
        rates[-1] += f" + drift*{x[0]} + {spread(rng, 0.003, 0.1)}*{x[0]}^2"
        del plant["A"], plant["B"], uncertainty["f"]
        plant |= {"ode": rates, "equilibrium": {"x": x_e.tolist(), "u": u_e.tolist()}}
        plant["nominal"] = dict.fromkeys(ranges, 0.0)
    gain, lags = spread(rng, 1.5, 8) / high, max(rig.shape.degrees) - 1
    controller: Document = {
        "K_g": np.eye(m).tolist() if not rig.has("integral") else None,
        "integral": spread(rng, 0.2, 0.8) * rig.has("integral"),
        "sample_time": T if rig.has("sampled") else None,
        "gamma": [spread(rng, 3, 300), spread(rng, 3, 300), spread(rng, 50, 2000)],
        "theta_max": sometimes(rng, spread(rng, 0.01, 1)) * (not rig.has("held")),
        "sigma_max": 1e6,
        "y0_known": bool(rng.integers(2)),
        "adapt": ["sigma"] if rig.has("held") else ["omega", "theta", "sigma"],
        "feedforward": "direct" if rig.has("direct") or rig.has("pid") else "filtered",
    }
    baseline: Document = {}
    if rig.has("pid"):
        kp = spread(rng, 0.5, 3) / (C @ B).item() / high
        pid = {"kp": kp, "ki": kp * spread(rng, 0.3, 2), "kd": kp / 20, "derivative_lag": 0.1}
        baseline["baseline"] = {"pid": pid}
    return baseline | {
        "parameters": sizes | dict.fromkeys(ranges, 0.0),
        "plant": plant,
        "uncertainty": uncertainty
        | {
            "omega_range": [low, high],
            "rho_0": sometimes(rng, spread(rng, 0.02, 1)) * (sizes["r_max"] or 1),
            "parameter_ranges": {name: [-reach, reach] for name, reach in ranges.items()},
        },
        "filter": {
            "D": f"{gain}/(s*(s/{spread(rng, 15, 50)} + 1)^{lags})",
            "Z_pole": spread(rng, 2, 6),
        },
        "controller": {key: value for key, value in controller.items() if value is not None},
        "reference": reference,
        "hardware": _hardware(rng, rig.known, T, m, p) | {"measured": rig.has("measured")},
        "effects": _hardware(rng, rig.unknown, T, m, p),
    }


def _hardware(rng: np.random.Generator, keys: str, T: float, m: int, p: int) -> Document:
    speed, noise = spread(rng, 20, 60), [spread(rng, 0.001, 0.03) for _ in range(p)]
    values = {
        "input_delay": {"input_delay": [_delay(rng, T) for _ in range(m)]},
        "measurement_delay": {"measurement_delay": [_delay(rng, T) for _ in range(p)]},
        "actuator_lag": {"actuator_lag": [spread(rng, 0.02, 0.1) for _ in range(m)]},
        "actuator": {
            "actuator": f"{speed**2}/(s^2 + {speed * rng.uniform(0.8, 2)}*s + {speed**2})"
        },
        "limits": {"saturation": 1e6, "rate_limit": 1e8},
        "rate_limit": {"rate_limit": spread(rng, 3, 100)},  # with no lag
        # So strong that it is nearly always at its bound.
        "noise": {"noise": 10.0, "noise_bound": noise, "noise_dt": spread(rng, 0.02, 0.3)},
        "quantization": {"quantization": [spread(rng, 0.002, 0.05) for _ in range(p)]},
    }
    return {key: value for name in keys.split() for key, value in values[name].items()}


def _delay(rng: np.random.Generator, T: float) -> float:
    step = T / STEPS_A_SAMPLE
    return step * max(1, round(spread(rng, 0.01, 0.15) / step))


def with_parameters(assessed: Assessed, parameters: dict[str, float], **run: object) -> Assessed:
    """The same design, with another run from its class."""
    spec = replace(assessed.spec, parameters={**assessed.spec.parameters, **parameters})
    return replace(assessed, spec=replace(spec, **run))  # type: ignore[arg-type]
