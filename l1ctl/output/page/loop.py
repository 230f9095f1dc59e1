"""The loop in words: the captions of its diagram, and what the results assume."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from l1ctl.design.result import Design
from l1ctl.output.reports.text import Section, show
from l1ctl.sim.behaviour.linear import untold
from l1ctl.spec.keys import children
from l1ctl.spec.labels import listed
from l1ctl.spec.model import Effects, Spec

_CAPTION = 26  # characters across a block


def captions(design: Design) -> dict[str, list[str]]:
    """A few short lines for each block of the diagram that the design has."""
    spec, c = design.spec, design.controller
    (n, m), (low, high) = c.B_m.shape, spec.uncertainty.omega_range
    written = design.chosen.get("filter.D") or spec.document.get("filter", {}).get("D")
    T = spec.adaptation.sample_time
    sets = {
        "ω": design.adaptation.omega,
        "θ": design.adaptation.theta,
        "σ": design.adaptation.sigma,
    }
    moving = [name for name, allowed in sets.items() if allowed.radius]
    lines_of = {
        "filter": [
            text
            if len(text := f"D = {written}") <= _CAPTION and isinstance(written, str)
            else f"D(s) of order {len(c.D.A) // m}"
        ]
        + ["integral action"] * (c.K_i is not None),
        "actuator": [*_actuator(spec, spec.effects)] or ["ideal"],
        "plant": [
            f"{n} state{'s' * (n > 1)}, {m} input{'s' * (m > 1)}",
            f"gain ω {low:g} to {high:g}",
        ],
        "sensor": [*_sensor(spec.effects), *([f"sampled at {1 / T:.4g} Hz"] if T else [])]
        or ["ideal"],
        "predictor": ["with an actuator model"] * bool(c.actuator),
        "adaptation": [f"estimates {listed(moving) or 'nothing'}"],
    }
    if spec.plant.dead_time:
        lines_of["plant"].append(f"dead time up to {spec.plant.dead_time.seconds.max():g} s")
    if c.baseline:
        lines_of["baseline"] = [c.baseline.formula]
    return {name: [_cut(line) for line in lines] for name, lines in lines_of.items()}


def wiring(design: Design) -> dict[str, bool]:
    """Which of the diagram's optional wires the design has."""
    c = design.controller
    return {
        "add_on": c.is_add_on,
        "direct": c.is_direct,
        "exact_state": bool(c.baseline and c.baseline.reads_exact_state),
    }


def assumptions(design: Design) -> Section:
    spec, c = design.spec, design.controller
    plant, (low, high) = spec.plant, spec.uncertainty.omega_range
    if plant.ode:
        model = (
            "The plant is the ODE in the spec. The design uses a linear model at its equilibrium."
        )
    else:
        model = "The plant is linear but for f, which enters with the input"
        model += ", and the stated unmatched terms." if spec.uncertainty.unmatched else "."
    T = spec.adaptation.sample_time
    points = [
        model,
        f"The input's gain ω is unknown to the controller, and lies between {low:g} and {high:g}.",
        f"The controller is sampled every {T:g} s."
        if T
        else "The controller runs in continuous time.",
        f"The design is made for {_hardware(spec, spec.hardware)}.",
    ]
    if untold(spec, *(key for key in children("effects") if key not in ("seed", "noise_dt"))):
        points.append(f"The run and the margins meet {_hardware(spec, spec.effects)} instead.")
    if c.baseline and c.baseline.reads_exact_state:
        points.append("The baseline reads every state exactly, with no delay or noise.")
    points.append(
        "Margins are those of the loop near its equilibrium, with no limit reached, and with the "
        "gain estimate ω̂ held at its start"
        + (" or at an end of its set." if design.adaptation.omega.radius else ".")
    )
    points.append("The run is one simulation. Only certified bounds hold for other runs.")
    return Section("What this rests on", points)


def _hardware(spec: Spec, effects: Effects) -> str:
    parts = {"actuator": [*_actuator(spec, effects)], "sensor": [*_sensor(effects)]}
    return ", and ".join(
        f"{name}s with {listed(facts)}" if facts else f"ideal {name}s"
        for name, facts in parts.items()
    )


def _actuator(spec: Spec, effects: Effects) -> Iterator[str]:
    if np.any(effects.input_delay):
        yield f"delay {_values(effects.input_delay)} s"
    if np.isfinite(effects.saturation).any():
        limits = effects.saturation.T + spec.plant.u_e
        yield f"limits {_values(limits[0])} to {_values(limits[1])}"
    if np.isfinite(effects.rate_limit).any():
        yield f"rate limit {_values(effects.rate_limit)}/s"
    if np.any(effects.actuator_lag):
        yield f"lag {_values(effects.actuator_lag)} s"
    if effects.actuator:
        yield "a transfer function"


def _sensor(effects: Effects) -> Iterator[str]:
    if np.any(effects.measurement_delay):
        yield f"delay {_values(effects.measurement_delay)} s"
    if effects.noise.any():
        yield f"noise {_values(effects.noise)}"
    if effects.quantization.any():
        yield f"steps of {_values(effects.quantization)}"


def _values(values: ArrayLike) -> str:
    """A value for each channel as text, or one number where they all agree."""
    entries = np.atleast_1d(values).astype(float).tolist()
    return show(entries if len(set(entries)) > 1 else entries[0], 3)


def _cut(line: str) -> str:
    return line if len(line) <= _CAPTION else f"{line[: _CAPTION - 1]}…"
