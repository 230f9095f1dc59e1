"""The plant, the actuator and the law as linear signals and the nonlinear terms that they add.

A signal is a matrix, as in terms.py. See "The loop as a linear system" in docs/theory/tube.md.
"""

import functools
from collections.abc import Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.tube.dead_time import with_dead_time
from l1ctl.certify.tube.estimates import Bounded, Followed, sigma_projection
from l1ctl.certify.tube.ranges import Ranges
from l1ctl.certify.tube.terms import Terms
from l1ctl.design.result import Design
from l1ctl.expr import nodes
from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import TIME, parameter, plant_input, state
from l1ctl.law.actuator import Actuator, state_actuator
from l1ctl.law.equations import Equations
from l1ctl.law.linear import linear_law, linear_start, linearized
from l1ctl.law.real import MODEL
from l1ctl.lti.network import Block, indices, split
from l1ctl.memo import freeze

Signals = Mapping[str, Array]

_OMEGA = sympy.Symbol("omega", real=True)
_TRUE = "actuator"


class Parts:
    """The loop's parts. `sizes` names its states in order, and a schedule appends its own."""

    def __init__(self, design: Design, ranges: Ranges, follows: bool, projects: bool) -> None:
        self.projects = projects
        self.design, self.ranges, self.c = design, ranges, design.controller
        spec, c = design.spec, design.controller
        self.diagram, self.reference = design.diagram, ranges.written_out(spec.reference)
        self.sensed = self.diagram.sensor_rows(spec.plant.C)
        # The first channels are the actuator's own. Each has the command for an entry of `inputs`.
        self.actuator, self.inputs, self._taps = with_dead_time(
            self.diagram.actuator, spec.plant.dead_time
        )
        m = len(self.inputs)

        shown, added = _actuator_ports(c.actuator, MODEL) if c.actuator else ([], {})
        self.estimates = Followed(design) if follows else Bounded(design)
        shown += [*c.issued, "u_law", *self.estimates.reads]
        shown += ["sigma_hat"] * bool(design.adaptation.sigma_max)
        added |= {"w": "eta_hat"} | ({"w_told": "eta_told"} if c.actuator else {})
        if projects:
            shown.append("sigma_hat_push")
            added |= {"sigma_clip": "sigma_hat_kept", "sigma_fade": "sigma_hat_rate"}
        self.law, self._law_sizes = linear_law(c, design.adaptation, shown, added)

        constants = self.actuator.constants(_TRUE)
        eq = Equations({name: value.shape for name, value in constants.items()})
        output, states = state_actuator(eq, _TRUE, eq.input("sent", m))
        shown, added = _actuator_ports(self.actuator, _TRUE)
        shown.append(eq.define("applied", output).name)
        self.drive = linearized(eq, constants, states, {"sent": m}, shown, added)
        self._drive_sizes = {vector.name: vector.size for vector in states}

        extra = len(spec.plant.ode.extra_x0) if spec.plant.ode else 0
        self.sizes = {"one": 1, "omega": 1, "parameters": len(ranges.parameters), "x": len(spec.x0)}
        self.sizes |= {"extra": extra, "drive": len(self.drive.system.A)}
        self.sizes["law"] = len(self.law.system.A) + len(self.estimates.start)
        self.sigma: dict[Terms, list[int]] = {}  # the places of σ̂ among each step's signals

    @property
    def is_linear(self) -> bool:
        """Whether the law adds no term of its own, so that a whole sample of it is one matrix."""
        sets, is_limited = self.design.adaptation, "rate_limit" in self.law.inputs
        return not (sets.omega.outer or sets.theta.outer or is_limited or self.projects)

    def terms(self, stages: int = 1) -> tuple[Terms, dict[str, Array]]:
        """Return empty terms with room for `stages` evaluations of the law, and the states."""
        size, m = sum(self.sizes.values()), len(self.inputs)
        terms = Terms(size, 2 * size + 12 * m * (3 + stages * (not self.is_linear)))
        self.sigma[terms] = []
        return terms, {name: terms.state[indices(self.sizes, [name])] for name in self.sizes}

    def stacked(self, signals: Signals) -> Array:
        return np.vstack([signals[name] for name in self.sizes])

    def readings(self, terms: Terms, z: Signals, seen: Array) -> dict[str, Array]:
        """Return the controller's inputs: r, and the sensors' noisy readings of `seen`."""
        read = self.diagram.readings(seen, terms.bounded(self.diagram.sensor_errors))
        return read | {"r": terms.values(self.reference, self._parameters(z))}

    def watch_outputs(
        self, terms: Terms, z: Signals, r: Array, applied: Array
    ) -> dict[str, list[int]]:
        """Have each step bound x, y, u and u_applied, and return their indices in its box."""
        y, u = self.design.spec.plant.C @ z["x"], _output(self.law, "u_law", z["law"], {"r": r})
        signals = {"x": z["x"], "y": y, "u": u, "u_applied": applied[: len(u)]}
        return {name: terms.watch(signal) for name, signal in signals.items()}

    def issued(self, z: Signals, read: Signals) -> Array:
        """Return the command, stacked with any other outputs that the controller reads back."""
        return np.vstack([_output(self.law, name, z["law"], read) for name in self.c.issued])

    def law_rates(self, terms: Terms, law: Array, given: Signals) -> Array:
        """Return the rates of the states `law`, in which any followed estimates come last."""
        inputs, (linear, estimates) = dict(given), np.split(law, [len(self.law.system.A)])
        if self.c.actuator:
            _limit(terms, self.c.actuator, MODEL, self.law, linear, inputs)
        output = functools.partial(_output, self.law, z=linear, inputs=inputs)
        effect = self.estimates.effect(terms, output, estimates)
        inputs |= {"w": effect.w - effect.w_told, "w_told": effect.w_told}
        if self.projects:
            parts = sigma_projection(terms, self.design.adaptation, output)
            inputs |= zip(("sigma_clip", "sigma_fade"), parts, strict=True)
        self.watch_sigma(terms, law)
        return np.vstack([_rates(self.law, linear, inputs), effect.rates])

    def projected(self, terms: Terms, law: Array) -> Array:
        """Return `law` with the estimates clipped to their sets, as after each RK4 substep."""
        linear, estimates = np.split(law, [len(self.law.system.A)])
        if self.projects:
            linear, places = linear.copy(), indices(self._law_sizes, ["sigma_hat"])
            limits = np.outer([self.design.adaptation.sigma.outer] * len(places), [-1, 1])
            linear[places] += terms.clipping(linear[places], limits)
        return np.vstack([linear, estimates + terms.clipping(estimates, self.estimates.limits)])

    def law_sharing_actuator(self, z: Signals) -> Array:
        """Return the law's states, with the true actuator's in place of an identical model's."""
        law = z["law"].copy()
        if freeze(self.c.actuator) == freeze(self.diagram.actuator):
            for name, rows in split(z["drive"], self._drive_sizes).items():
                places = indices(self._law_sizes, [name.replace(_TRUE, MODEL, 1)])
                law[places] = rows[: len(places)]
        return law

    def position(self, channel: int) -> int:
        """Return the place, among the drive's states, of the output of this channel's lag."""
        return int(self.actuator.lagging.searchsorted(channel))

    def model_position(self, channel: int) -> int:
        """Return the same among the law's states, for a model whose every input has a lag."""
        return indices(self._law_sizes, [f"{MODEL}_position"])[channel]

    def watch_sigma(self, terms: Terms, law: Array) -> None:
        if "sigma_hat" in self.law.outputs and not self.projects:
            self.sigma[terms] += terms.watch(_output(self.law, "sigma_hat", law, {}))

    def actuated(self, terms: Terms, drive: Array, given: Signals) -> tuple[Array, Array]:
        """Return the rates of the true actuator's states, and its output."""
        inputs = dict(given)
        _limit(terms, self.actuator, _TRUE, self.drive, drive, inputs)
        return _rates(self.drive, drive, inputs), _output(self.drive, "applied", drive, inputs)

    def plant_rates(self, terms: Terms, z: Signals, applied: Array) -> dict[str, Array]:
        """Return the plant's rates: linear at the centre of ω's range, with terms for the rest."""
        spec, c, written = self.design.spec, self.c, self.ranges.written_out
        n, m, ode, dead = len(spec.x0), len(c.K), spec.plant.ode, spec.plant.dead_time
        omega_c, applied = self.ranges.box[:, 0].mean(), applied[self._taps]
        A, B = (c.A_open, c.B_m) if ode else (spec.plant.A, spec.plant.B)
        x_e = spec.plant.x_e
        assert A is not None and B is not None
        x_abs = np.vstack([z["x"] + x_e[:, None] * z["one"], z["extra"]])
        a = [sympy.Symbol(f"applied[{j}]", real=True) for j in range(len(applied))]
        signals = {state(i): row for i, row in enumerate(x_abs)} | dict(
            zip(a, applied, strict=True)
        )
        signals |= self._parameters(z) | {_OMEGA: z["omega"][0]}
        gains = written(spec.varying_omega) or [_OMEGA] * m
        if dead:
            gains = [
                _earlier(gains[j], late) for j, late in zip(dead.inputs, dead.seconds, strict=True)
            ]
        pairs = zip(gains, a, strict=True)
        gain_error = [nodes.multiply(nodes.add(g, nodes.constant(-omega_c)), v) for g, v in pairs]
        unmatched = written(spec.uncertainty.unmatched) or [nodes.constant(0)] * n
        if dead:
            pushed = dead.B @ (omega_c * applied + terms.values(gain_error, signals))
            f = terms.values(written(spec.uncertainty.f), signals)
            return {"x": A @ z["x"] + pushed + B @ f + terms.values(unmatched, signals)}
        if ode is None:
            matched = [*map(nodes.add, gain_error, written(spec.uncertainty.f))]
            u_plant = omega_c * applied + terms.values(matched, signals)
            return {"x": A @ z["x"] + B @ u_plant + terms.values(unmatched, signals)}
        # The gain's error has terms of its own, so that it enters through B with the input.
        u_plant = omega_c * applied + terms.values(gain_error, signals)
        variables = [*map(state, range(n)), *map(plant_input, range(m)), nodes.ONE]
        signals |= zip(variables[n:-1], u_plant + ode.u_e[:, None] * z["one"], strict=True)
        nonlinear = written(ode.rates)  # from which the linear part is subtracted
        for i, row in enumerate(np.column_stack([-A, -B, A @ x_e + B @ ode.u_e])):
            minus_linear = nodes.combine(zip(row, variables, strict=True))
            nonlinear[i] = nodes.add(nonlinear[i], unmatched[i], minus_linear)
        rest = terms.values(nonlinear, signals)
        return {"x": A @ z["x"] + B @ u_plant + rest[:n], "extra": rest[n:]}

    def start(self, z: Signals, read: Signals) -> dict[str, Array]:
        """Return the states at t = 0 from the case and the first readings, after a zero command."""
        ode, one = self.design.spec.plant.ode, z["one"]
        resting = self.actuator.at_rest(_TRUE, np.zeros(len(self.inputs)))[1]
        drive = np.hstack([[], *(resting[name] for name in self._drive_sizes)])[:, None] * one
        # The law's model of the actuator starts at zero, which `hardware.saturation` must include.
        law = linear_start(self.c, self.design.adaptation, self._law_sizes, read["y"])
        law = np.vstack([law, self.estimates.start[:, None] * one])
        extra = ode.extra_x0[:, None] * one if ode else z["extra"]
        return {**z, "extra": extra, "drive": drive, "law": law}

    def _parameters(self, z: Signals) -> dict[sympy.Symbol, Array]:
        return dict(zip(map(parameter, self.ranges.parameters), z["parameters"], strict=True))


def _earlier(expression: sympy.Expr, seconds: float) -> sympy.Expr:
    """Return the expression as it was so long ago. Before t = 0 it had its first value."""
    then = nodes.call(sympy.Max, nodes.add(TIME, nodes.constant(-seconds)), nodes.ZERO)
    return substitute(expression, {TIME: then})


def _actuator_ports(actuator: Actuator, name: str) -> tuple[list[str], dict[str, str]]:
    """Return the vectors that an actuator's limits read, and those that they add to."""
    shown, added = [], {}
    if np.isfinite(actuator.limits).any():
        added["saturation"] = f"{name}_saturated"
    if np.isfinite(actuator.rate_limit[actuator.lagging]).any():
        shown, added["rate_limit"] = [f"{name}_wanted"], f"{name}_position_rate"
    return shown, added


def _limit(
    terms: Terms, actuator: Actuator, name: str, block: Block, z: Array, inputs: dict[str, Array]
) -> None:
    """Add to the block's `inputs` what the actuator's limits take away."""
    if "saturation" in block.inputs and "saturation" not in inputs:
        inputs["saturation"] = terms.clipping(inputs["sent"], actuator.limits)
    if "rate_limit" in block.inputs and "rate_limit" not in inputs:
        wanted = _output(block, f"{name}_wanted", z, inputs)
        limits = np.outer(actuator.rate_limit[actuator.lagging], [-1, 1])
        inputs["rate_limit"] = terms.clipping(wanted, limits)


def _output(block: Block, name: str, z: Array, inputs: Signals) -> Array:
    given = [key for key in block.inputs if key in inputs]
    G, omitted = block.part(given, [name]), [key for key in block.inputs if key not in inputs]
    assert not block.part(omitted, [name]).D.any(), "an input that reaches this output is missing"
    return G.C @ z[: len(G.A)] + G.D @ np.vstack([z[:0], *(inputs[key] for key in given)])


def _rates(block: Block, z: Array, inputs: Signals) -> Array:
    return block.system.A @ z + block.system.B @ np.vstack([inputs[key] for key in block.inputs])
