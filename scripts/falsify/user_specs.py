"""Random specs, as a user would write them: a plant, a few features, and defaults for the rest.

To reach a new kind of loop, add a function to PLANTS or FEATURES. If its keys change the true
loop, `user_plant.py` has to read them too; it refuses those that it does not know.
"""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Draft:
    """A spec in the making. Every delay is a multiple of a quarter of the sample time."""

    rng: np.random.Generator
    rate: float  # the plant's own speed, in rad/s
    sample_time: float
    states: int = 1
    inputs: int = 1
    spec: dict = field(default_factory=dict)

    def set(self, key: str, value: object) -> None:
        *sections, name = key.split(".")
        place = self.spec
        for section in sections:
            place = place.setdefault(section, {})
        place[name] = value

    def between(self, low: float, high: float) -> float:
        """A number of three digits, uniform in its logarithm."""
        return rounded(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def delay(self, most_samples: float) -> float:
        return round(self.between(1, 4 * most_samples)) * self.sample_time / 4

    def ranged(self, value: float, low: float, high: float) -> str:
        """The name of a new parameter with a range, or of one that is defined from it."""
        name = f"p{len(self.spec.get('parameters', ())) + 1}"
        self.set(f"parameters.{name}", value)
        self.set(f"uncertainty.parameter_ranges.{name}", [low, high])
        if self.chance(0.75):
            return name
        self.set(f"parameters.same_{name}", f"1*{name}")
        return f"same_{name}"

    def hardware(self, name: str, value: object) -> None:
        """Mostly known to the designer, and sometimes only met by the run."""
        self.set(f"{'hardware' if self.chance(0.8) else 'effects'}.{name}", value)

    @property
    def plant(self) -> dict:
        return self.spec["plant"]


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def first_order(d: Draft) -> None:
    d.set("plant", {"A": [[-d.rate]], "B": [[rounded(d.rate * d.between(0.3, 3))]]})
    if d.chance(0.5):
        d.plant["poles"] = [rounded(-d.rate * d.between(1.2, 3))]


def unstable(d: Draft) -> None:
    pole = rounded(-d.rate * d.between(0.5, 2))
    d.set("plant", {"A": [[d.rate]], "B": [[d.rate]], "poles": [pole]})


def coarsely_sampled(d: Draft) -> None:
    """The baseline is fast for its sample time, so that even a short lag changes the loop."""
    rate = rounded(d.between(0.5, 2.5) / d.sample_time)
    pole = rounded(-rate * d.between(1.3, 2.6))
    d.set("plant", {"A": [[-rate]], "B": [[rate]], "poles": [pole]})
    if d.chance(0.6):
        d.set("hardware.rate_limit", 1e6 / d.sample_time)


def mass(d: Draft) -> None:
    """Free, on a spring or inverted, with both states measured or only the position."""
    d.states, w = 2, d.rate
    stiffness, damping = d.rng.choice([0, 0, 1, -0.3]), d.rng.choice([0, 0.3])
    A = [[0, w], [rounded(-stiffness * w), rounded(-damping * w)]]
    d.set("plant", {"A": A, "B": [[0], [w]]})
    if d.chance(0.5):
        d.plant["K"] = [[d.between(1, 3), d.between(1.5, 3)]]
    else:
        d.plant["lqr"] = {"R": d.between(0.2, 2)}
    if d.chance(0.3):
        d.plant["C"] = [[1, 0]]
    elif d.chance(0.3):
        d.plant["C"] = [[1, 0], [0.5, 2], [0, 1]]


def coupled(d: Draft) -> None:
    """Two inputs that may nearly cancel, so that unequal gains matter."""
    d.states, d.inputs, w = 2, 2, d.rate
    cross = rounded(w * (1 - d.between(0.03, 0.9)))
    d.set("plant", {"A": [[-w, 0], [0, -w]], "B": [[w, -cross], [cross, -w]]})
    if d.chance(0.3):
        d.plant["lqr"] = {"R": d.between(0.3, 3)}


def trimmed_ode(d: Draft) -> None:
    """Nonlinear, at rest away from zero, and with an uncertain coefficient."""
    level, drain = d.between(1, 50), d.ranged(1, 0.8, 1.25)
    outflow = f"{drain}*(x1 - {level}) + {d.between(0.03, 0.3)}*sin(x1 - {level})"
    rates = {"x1": f"{d.rate}*(u1 - 2 - ({outflow}))"}
    if d.chance(0.5):
        d.states, rates["x2"] = 2, f"{rounded(2 * d.rate)}*(x1 - x2)"
    d.set("plant", {"ode": rates, "equilibrium": {"x": [level] * d.states, "u": [2]}})
    if d.chance(0.6):
        d.plant["lqr"] = {"R": d.between(0.3, 3)}


def late_actuators(d: Draft) -> None:
    delays = [d.delay(6) for _ in range(d.inputs)]
    d.hardware("input_delay", delays if d.chance(0.5) else delays[0])


def late_sensors(d: Draft) -> None:
    d.hardware("measurement_delay", d.delay(0.7 / (d.rate * d.sample_time)))


def noisy_sensors(d: Draft) -> None:
    size = d.between(0.002, 0.1)
    d.set("hardware.noise", rounded(size / 3))
    d.set("hardware.noise_bound", size)


def coarse_sensors(d: Draft) -> None:
    d.hardware("quantization", d.between(0.005, 0.2))


def lag(d: Draft) -> None:
    d.hardware("actuator_lag", rounded(d.sample_time * d.between(0.5, 5)))


def resonant_actuator(d: Draft) -> None:
    w = d.between(0.4, 1.5) / d.sample_time
    d.hardware("actuator", {"num": [rounded(w * w)], "den": [1, rounded(w), rounded(w * w)]})


def saturation(d: Draft) -> None:
    d.hardware("saturation", d.between(4, 60))


def rate_limit(d: Draft) -> None:
    d.hardware("rate_limit", rounded(d.between(2, 1e4) / d.sample_time))


def measured_actuator(d: Draft) -> None:
    if "actuator_lag" in d.spec.get("hardware", ()):
        d.set("hardware.measured", True)


def load(d: Draft) -> None:
    """A matched step, wave and slope; in an ODE, or now and then, an unmatched wave."""
    wave = f"{d.between(0.02, 0.3)}*sin({d.ranged(d.rate, 0, rounded(5 * d.rate))}*t)"
    if "ode" in d.plant or d.chance(0.25):
        d.set("uncertainty.unmatched", [f"{d.rate}*{wave}", *[0] * (d.states - 1)])
        return
    step = f"{d.ranged(0.1, -0.5, 0.5)}*step(t - {100 * d.sample_time})"
    slope = f"{d.ranged(0, -0.15, 0.15)}*x1"
    d.set("uncertainty.f", " + ".join(term for term in (step, wave, slope) if d.chance(0.6)) or 0.2)


def start(d: Draft) -> None:
    d.set("uncertainty.rho_0", size := d.between(0.05, 2))
    if d.chance(0.4):  # then the start alone decides the bounds
        d.set("reference", 0)
    if d.chance(0.25):
        rest = d.plant.get("equilibrium", {}).get("x", [0] * d.states)
        d.plant["x0"] = [f"{rest[0]} + {d.ranged(size / 2, -size, 2 * size)}", *rest[1:]]
        if d.chance(0.7):
            del d.spec["uncertainty"]["rho_0"]


def ranged_gains(d: Draft) -> None:
    """One for each input, or one for all. The range may reach beyond omega_range."""
    low, high = d.spec["uncertainty"]["omega_range"]
    high *= d.between(1.5, 8) if d.chance(0.25) else 1
    gains = [d.ranged(1, low, high) for _ in range(d.inputs if d.chance(0.8) else 1)]
    d.set("uncertainty.omega", gains if len(gains) > 1 else gains[0])


def ranged_reference(d: Draft) -> None:
    d.set("reference", d.ranged(0.5, -1, 2))


def ranged_matrix(d: Draft) -> None:
    if "ode" not in d.plant:
        row = d.plant[d.rng.choice(["A", "B"])][-1]
        row[0] = f"{row[0]}*{d.ranged(1, 0.5, 2)}"


def ranged_delay(d: Draft) -> None:
    T = d.sample_time
    d.hardware("input_delay", d.ranged(T, 0, 12 * T))


def other_feedback(d: Draft) -> None:
    if d.plant.keys() & {"K", "lqr", "poles"}:
        d.plant["feedback"] = str(d.rng.choice(["observer", "observer", "baseline", "adaptive"]))


def integral_trim(d: Draft) -> None:
    d.set("controller.integral", "auto")


def own_gain(d: Draft) -> None:
    d.set("controller.gamma", d.between(10, 2000))


# Each with its share of the specs.
PLANTS = {
    first_order: 0.12, unstable: 0.16, coarsely_sampled: 0.12, mass: 0.25, coupled: 0.2,
    trimmed_ode: 0.15,
}  # fmt: skip
FEATURES = {
    late_actuators: 0.45, late_sensors: 0.35, noisy_sensors: 0.25, coarse_sensors: 0.2, lag: 0.35,
    resonant_actuator: 0.08, saturation: 0.15, rate_limit: 0.15, measured_actuator: 0.25,
    load: 0.35, start: 0.65, ranged_gains: 0.3, ranged_reference: 0.08, ranged_matrix: 0.05,
    ranged_delay: 0.04, other_feedback: 0.25, integral_trim: 0.08, own_gain: 0.1,
}  # fmt: skip


def random_spec(rng: np.random.Generator) -> dict:
    """Its name lists the plant and the features that it was given."""
    sample_time = float(rng.choice([0.002, 0.01, 0.04, 0.5]))
    d = Draft(rng, rounded(rng.uniform(0.015, 0.08) / sample_time), sample_time)
    spread = d.between(0.02, 0.3)
    d.set("uncertainty.omega_range", [rounded(1 - spread), rounded(1 + spread)])
    d.set("controller.sample_time", sample_time)
    if d.chance(0.7):
        d.set("reference", d.between(0.1, 2))
    parts = [rng.choice(list(PLANTS), p=list(PLANTS.values()))]
    parts += [feature for feature, share in FEATURES.items() if d.chance(share)]
    for part in parts:
        part(d)
    return {"name": " ".join(part.__name__ for part in parts), **d.spec}
