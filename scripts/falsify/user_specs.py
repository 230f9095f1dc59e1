"""Random specs, as a user would write them: a plant, a few features, and defaults for the rest.

To reach a new kind of loop, add a function to PLANTS or FEATURES. If its keys change the true
loop, `user_plant.py` has to read them too; it refuses those that it does not know.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal
from scipy.linalg import block_diag


@dataclass
class Draft:
    """A spec in the making. Every delay is a multiple of a quarter of the sample time."""

    rng: np.random.Generator
    rate: float  # the plant's own speed, in rad/s
    sample_time: float
    states: int = 1
    inputs: int = 1
    # For each input, kp, ki/rate and kd·rate of a PID that stabilizes the plant.
    pid: tuple[tuple[float, float, float], ...] = ((1, 0.5, 0),)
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
    pole, d.pid = rounded(-d.rate * d.between(0.5, 2)), ((3, 0.7, 0),)
    d.set("plant", {"A": [[d.rate]], "B": [[d.rate]], "poles": [pole]})


def coarsely_sampled(d: Draft) -> None:
    """The baseline is fast for its sample time, so that even a short lag changes the loop."""
    rate = rounded(d.between(0.5, 2.5) / d.sample_time)
    pole, d.pid = rounded(-rate * d.between(1.3, 2.6)), ((0.3, 2, 0),)
    d.set("plant", {"A": [[-rate]], "B": [[rate]], "poles": [pole]})
    if d.chance(0.6):
        d.set("hardware.rate_limit", 1e6 / d.sample_time)


def mass(d: Draft) -> None:
    """Free, on a spring or inverted, with both states measured or only the position."""
    d.states, d.pid, w = 2, ((1.5, 0.25, 2),), d.rate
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
    d.states, d.inputs, d.pid, w = 2, 2, ((1, 0.5, 0), (-1, -0.5, 0)), d.rate
    cross = rounded(w * (1 - d.between(0.03, 0.9)))
    d.set("plant", {"A": [[-w, 0], [0, -w]], "B": [[w, -cross], [cross, -w]]})
    if d.chance(0.3):
        d.plant["lqr"] = {"R": d.between(0.3, 3)}


def trimmed_ode(d: Draft) -> None:
    """Nonlinear, at rest away from zero, and with an uncertain coefficient."""
    level, drain = d.between(1, 50), d.ranged(1, 0.8, 1.25)
    outflow = f"{drain}*(x1 - {level}) + {d.between(0.03, 0.3)}*sin(x1 - {level})"
    if d.chance(0.4):  # it is 0.3 at the start, which the equilibrium allows for
        outflow += f" - 0.3 + 0.3*cos({d.ranged(d.rate, 0, rounded(3 * d.rate))}*t)"
    rates = {"x1": f"{d.rate}*(u1 - 2 - ({outflow}))"}
    if d.chance(0.5):
        d.states, rates["x2"] = 2, f"{rounded(2 * d.rate)}*(x1 - x2)"
    d.set("plant", {"ode": rates, "equilibrium": {"x": [level] * d.states, "u": [2]}})
    if d.chance(0.6):
        d.plant["lqr"] = {"R": d.between(0.3, 3)}


def unstable_zero(d: Draft) -> None:
    """(1 − s/z)/((s + 1)(s + 2)) in the plant's own time, with a gain of one."""
    d.states, d.pid, w = 2, ((0.4, 0.25, 0),), d.rate
    C = [[1, rounded(-1 / d.between(0.7, 6))]]
    d.set("plant", {"A": [[0, w], [-2 * w, -3 * w]], "B": [[0], [2 * w]], "C": C})


def dead_time(d: Draft) -> None:
    """One lag, two in series, or two by two with a dead time in each entry."""

    def entry(gain: float, speed: float) -> str:
        delay = d.delay(0.6 / (d.rate * d.sample_time))
        return f"{gain}*exp(-{delay}*s)/(s/{rounded(speed * d.rate)} + 1)"

    d.pid = ((0.6, 0.4, 0),)
    if d.chance(0.3):
        d.states, d.inputs, d.pid = 4, 2, d.pid * 2
        d.set("plant.tf", [[entry(1, 1), entry(0.4, 0.6)], [entry(-0.3, 0.8), entry(1, 1.4)]])
    elif d.chance(0.5):
        d.states = 2
        d.set("plant.tf", f"{entry(1, 1)}/(s/{rounded(3 * d.rate)} + 1)")
    else:
        d.set("plant.tf", entry(1, 1))


def _own_gains(d: Draft) -> np.ndarray | None:
    """Rows of kp, ki and kd, in place of the plant's feedback. None if there is a baseline."""
    if "baseline" in d.spec:
        return None
    for key in ("K", "lqr", "poles"):
        d.plant.pop(key, None)
    gains = np.multiply(d.pid, [1, d.rate * d.chance(0.8), 1 / d.rate]) * d.between(0.7, 1.4)
    return np.vectorize(rounded)(gains)


def _transfer(d: Draft, kp: float, ki: float, kd: float) -> tuple[list[float], list[float]]:
    """The numerator and denominator of a PID, with one more lag in all its terms."""
    num, den = np.array([kd, kp, ki]), np.array([1 / (10 * d.rate), 1, 0])
    last = None if ki else -1
    return np.trim_zeros(num[:last], "f").tolist(), den[:last].tolist()


def own_pid(d: Draft) -> None:
    kp, ki, kd = _own_gains(d).T.tolist()
    pid = {"kp": kp, "ki": ki, "kd": kd}
    if any(kd) or d.chance(0.3):
        pid["kd"] = kd if any(kd) else [rounded(0.1 * gain / d.rate) for gain in kp]
        pid["derivative_lag"] = rounded(d.between(0.05, 0.2) / d.rate)
    d.set("baseline.pid", pid | ({"b": 0.5, "c": 0} if d.chance(0.4) else {}))


def own_tf(d: Draft) -> None:
    if d.inputs == 1 and (gains := _own_gains(d)) is not None:
        num, den = _transfer(d, *gains[0])
        if d.chance(0.5):
            (num,), den, _ = signal.cont2discrete((num, den), d.sample_time, "backward_diff")
            num, den = num.tolist(), den.tolist()
            d.set("baseline.sample_time", d.sample_time)
        d.set("baseline.tf", {"num": num, "den": den})


def own_system(d: Draft) -> None:
    if (gains := _own_gains(d)) is not None:
        parts = [signal.tf2ss(*_transfer(d, *row)) for row in gains]
        system = tuple(block_diag(*matrices) for matrices in zip(*parts, strict=True))
        if d.chance(0.5):
            system = signal.cont2discrete(system, d.sample_time, "zoh")[:4]
            d.set("baseline.sample_time", d.sample_time)
        for name, matrix in zip("ABCD", system, strict=True):
            d.set(f"baseline.{name}", matrix.tolist())


def own_output_gain(d: Draft) -> None:
    if not d.pid[0][2] and (gains := _own_gains(d)) is not None:
        outputs = d.inputs if "tf" in d.plant else len(d.plant.get("C", range(d.states)))
        d.set("baseline.K", (gains[:, :1] * np.eye(d.inputs, outputs)).tolist())
        d.set("controller.K_g", d.between(0.5, 2))


def add_on_to_state_feedback(d: Draft) -> None:
    if "K" in d.plant and len(d.plant.get("C", "all")) > 1:
        d.set("controller.add_on", True)
        d.set("controller.K_g", d.between(0.5, 2))


def late_actuators(d: Draft) -> None:
    delays = [d.delay(6) for _ in range(d.inputs)]
    d.hardware("input_delay", delays if d.chance(0.5) else delays[0])


def late_sensors(d: Draft) -> None:
    d.hardware("measurement_delay", d.delay(0.7 / (d.rate * d.sample_time)))


def noisy_sensors(d: Draft) -> None:
    size = d.between(0.002, 0.1)
    d.set("hardware.noise", rounded(size / 3))
    if d.chance(0.5):
        d.set("hardware.noise_bound", size)


def coarse_sensors(d: Draft) -> None:
    d.hardware("quantization", d.between(0.005, 0.2))


def lag(d: Draft) -> None:
    d.hardware("actuator_lag", rounded(d.sample_time * d.between(0.5, 5)))


def resonant_actuator(d: Draft) -> None:
    w = d.between(0.4, 1.5) / d.sample_time
    d.hardware("actuator", {"num": [rounded(w * w)], "den": [1, rounded(w), rounded(w * w)]})


def saturation(d: Draft) -> None:
    d.hardware("saturation", d.between(2.2 if "ode" in d.plant else 0.3, 8))


def rate_limit(d: Draft) -> None:
    d.hardware("rate_limit", rounded(d.between(0.03, 10) / d.sample_time))


def measured_actuator(d: Draft) -> None:
    if "actuator_lag" in d.spec.get("hardware", ()):
        d.set("hardware.measured", True)


def load(d: Draft) -> None:
    """Matched steps, waves and slopes, or a cube; in an ODE, or now and then, an unmatched wave."""
    wave = f"{d.between(0.02, 0.3)}*sin({d.ranged(d.rate, 0, rounded(5 * d.rate))}*t)"
    if "ode" in d.plant or d.chance(0.25):
        d.set("uncertainty.unmatched", [f"{d.rate}*{wave}", *[0] * (d.states - 1)])
        return
    step = f"{d.ranged(0.1, -0.5, 0.5)}*step(t - {100 * d.sample_time})"
    slope = f"{d.ranged(0, -0.15, 0.15)}*x1"
    terms = [term for term in (step, wave, slope) if d.chance(0.6)]
    rare = "0.1", f"0.2*cos({d.rate}*t)", "0.3*x1*x1*x1", f"{d.between(0.1, 3)}*sin({d.rate}*t)*x1"
    d.set("uncertainty.f", " + ".join(terms + [term for term in rare if d.chance(0.25)]) or 0.2)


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
    if "A" in d.plant:
        row = d.plant[d.rng.choice(["A", "B"])][-1]
        row[0] = f"{row[0]}*{d.ranged(1, 0.5, 2)}"


def ranged_delay(d: Draft) -> None:
    T = d.sample_time
    d.hardware("input_delay", d.ranged(T, 0, 12 * T))


def other_feedback(d: Draft) -> None:
    if d.plant.keys() & {"K", "lqr", "poles"} and "add_on" not in d.spec["controller"]:
        d.plant["feedback"] = str(d.rng.choice(["observer", "observer", "baseline", "adaptive"]))


def integral_trim(d: Draft) -> None:
    if "baseline" not in d.spec and "add_on" not in d.spec["controller"]:
        d.set("controller.integral", "auto")


def own_gain(d: Draft) -> None:
    d.set("controller.gamma", d.between(10, 2000))


def own_filter(d: Draft) -> None:
    if len(d.plant.get("C", "all")) > 1 and "tf" not in d.plant:
        d.set(
            "filter.D", f"{rounded(d.rate * d.between(0.5, 3))}/(s*(s/{rounded(9 * d.rate)} + 1))"
        )


def demand_on_the_filter(d: Draft) -> None:
    if "filter" not in d.spec:
        d.set("filter.max_sensitivity", d.between(1.8, 3))


def moving_estimates(d: Draft) -> None:
    d.set("controller.adapt", ["omega", "theta", "sigma"])


def filtered_feedforward(d: Draft) -> None:
    if "baseline" not in d.spec and "add_on" not in d.spec["controller"]:
        d.set("controller.feedforward", "filtered")


def small_sigma_set(d: Draft) -> None:
    d.set("controller.sigma_max", d.between(0.1, 1))


def wrapping_angle(d: Draft) -> None:
    if "ode" not in d.plant and len(d.plant.get("C", ())) <= d.states:
        d.set("plant.wrap", {"y1": d.between(3, 30)})


def absolute_reference(d: Draft) -> None:
    if "ode" in d.plant:
        d.plant["absolute"] = True
        d.set("reference", f"{d.plant['equilibrium']['x'][0]} + {d.spec.get('reference', 1)}")


# Each with its share of the specs.
PLANTS = {
    first_order: 0.1, unstable: 0.13, coarsely_sampled: 0.07, mass: 0.2, coupled: 0.1,
    trimmed_ode: 0.13, unstable_zero: 0.12, dead_time: 0.15,
}  # fmt: skip
FEATURES = {
    own_pid: 0.22, own_tf: 0.12, own_system: 0.14, own_output_gain: 0.1,
    add_on_to_state_feedback: 0.5, late_actuators: 0.45, late_sensors: 0.3, noisy_sensors: 0.3,
    coarse_sensors: 0.15, lag: 0.35, resonant_actuator: 0.08, saturation: 0.3, rate_limit: 0.25,
    measured_actuator: 0.25, load: 0.45, start: 0.55, ranged_gains: 0.2, ranged_reference: 0.08,
    ranged_matrix: 0.02, ranged_delay: 0.02, other_feedback: 0.25, integral_trim: 0.1,
    own_gain: 0.1, own_filter: 0.12, demand_on_the_filter: 0.08, moving_estimates: 0.12,
    filtered_feedforward: 0.15, small_sigma_set: 0.08, wrapping_angle: 0.12,
    absolute_reference: 0.4,
}  # fmt: skip


def random_spec(rng: np.random.Generator) -> dict:
    """Its name lists the plant and the features that it was given."""
    sample_time = float(rng.choice([0.002, 0.01, 0.04, 0.5]))
    d = Draft(rng, rounded(rng.uniform(0.015, 0.08) / sample_time), sample_time)
    spread = d.between(0.02, 0.3)
    d.set("uncertainty.omega_range", [rounded(1 - spread), rounded(1 + spread)])
    d.set("controller.sample_time", sample_time)
    d.set("simulation.t_end", 150 * sample_time)  # of the run that `export` makes first
    if d.chance(0.7):
        d.set("reference", d.between(0.1, 2))
    parts = [rng.choice(list(PLANTS), p=list(PLANTS.values()))]
    parts += [feature for feature, share in FEATURES.items() if d.chance(share)]
    names = []
    for part in parts:
        before = repr(d.spec)
        part(d)
        names += [part.__name__] * (repr(d.spec) != before)  # some do not fit every plant
    return {"name": " ".join(names), **d.spec}
