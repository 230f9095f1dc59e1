"""Switching on at a plant that is at rest at y under some command, with no bump.

The law's states come from its linear model, in two stages. The first finds its equilibrium with
that output, and the reference r_0 that goes with it. The second moves to the real reference. What
that would add to the command at once is taken up by the baseline's states, or else the filter's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.law.baseline import Baseline
from l1ctl.law.controller import Controller
from l1ctl.law.linear import linear_law
from l1ctl.law.open_law import OpenLaw
from l1ctl.law.origin import origin_sizes
from l1ctl.lti.network import indices, split

_NEGLIGIBLE = 1e-9  # a singular value, once rows and columns are scaled to one
_SMALLEST_SET = 1e-30  # a σ̂ with less room counts as held, since a float must hold the inverse


@dataclass(frozen=True)
class Engagement:
    """The law's z and its origin are `matrix` times (y, r, command, baseline), stacked.

    Two things are not linear. ω̂ is at its start, and σ̂'s set is widened so that it has its stated
    room both around the present load and around none.
    """

    law: OpenLaw
    matrix: Array
    baseline_at_rest: Array  # from (y, command) to the baseline that is passed in

    @property
    def widening(self) -> list[int]:
        """Where that part lies in the origin."""
        return indices(_origin_sizes(self.law), ["widening"])

    @property
    def per_sigma(self) -> float:
        sigma_max = self.law.adaptation.sigma_max
        return 1 / sigma_max if sigma_max > _SMALLEST_SET else 0.0

    def at_rest(self, y: Array, command: Array) -> tuple[Array, Array]:
        """The command within the limits, and the passed-in baseline that goes with it."""
        actuator = self.law.controller.actuator
        command = np.clip(command, *actuator.limits.T) if actuator else command
        return command, self.baseline_at_rest @ np.concatenate([y, command])

    def states(self, y: Array, r: Array, command: Array, baseline: Array) -> tuple[Array, Array]:
        """z and the origin."""
        law, sigma = self.law, self.law.places["sigma_hat"]
        z, origin = np.split(self.matrix @ np.concatenate([y, r, command, baseline]), [law.size])
        z[law.places["omega_hat"]] = law.adaptation.omega_start
        origin[self.widening] = self.per_sigma * np.abs(z[sigma])
        z[sigma] /= 1 + origin[self.widening]
        return z, origin


def engagement(law: OpenLaw, stated: Baseline | None) -> Engagement:
    """The map for an exported law. `stated` is the spec's baseline, which that may leave out."""
    c, omega = law.controller, law.adaptation.omega_start
    (p, m_r), m = (c.inputs[port] for port in "yr"), len(c.K)
    ports = {"y": p, "r": m_r, "command": m, "baseline": m}
    given = split(np.eye(sum(ports.values())), ports)
    rest = _equilibrium(law, given)
    _change_reference(law, rest, given["r"] - rest["r"])

    # The widened set is centred halfway to the load. A σ̂ that is held takes none of it.
    load = rest["sigma_hat"]
    rest["sigma_hat"] = load / 2 * (law.adaptation.sigma_max > _SMALLEST_SET)
    origin = {
        "u_z": rest["u_z"],
        "x_g": np.vstack([rest["x_v_hat"], rest["x_u"]]),
        "eta": omega * rest["u_z"] + load - rest["sigma_hat"],
    }
    if c.takes_baseline and stated:
        origin["bias"] = _integrated_inputs(stated) @ rest["drive"] / omega
    rows = [
        values.get(name, np.zeros((size, load.shape[1])))
        for values, sizes in (
            (rest, {name: len(place) for name, place in law.places.items()}),
            (origin, _origin_sizes(law)),
        )
        for name, size in sizes.items()
    ]
    return Engagement(law, np.vstack(rows), _baseline_at_rest(c, stated))


def _origin_sizes(law: OpenLaw) -> dict[str, int]:
    return origin_sizes({name: value.shape for name, value in law.constants.items()})


def _equilibrium(law: OpenLaw, given: dict[str, Array]) -> dict[str, Array]:
    """The states, r_0 and the regressors at rest, each as a matrix on the `given` signals.

    Where no r_0 holds the filter still, `drive` is what its input lacks.
    """
    c, m = law.controller, len(law.controller.K)
    c = replace(c, measured=False, baseline=c.baseline and replace(c.baseline, is_sampled=False))
    # A free σ̂ finds the load, whether or not the law's own adapts.
    gamma = 1.0, 1.0, law.adaptation.gamma[2] or 1.0
    adaptation = replace(law.adaptation, gamma=gamma, sigma_max=1.0)
    shown = ["command", "u_z", "x_v_hat"]
    block, sizes = linear_law(c, adaptation, shown, omega_hat=law.adaptation.omega_start)
    G = block.system
    # These states may integrate, or be unstable. All the others follow from them.
    free = [k for k in sizes if k in ("x_d", "trim") or (k == "x_o" and _is_users(c.baseline))]
    unknowns = {k: sizes[k] for k in free} | {"r": len(given["r"]), "drive": m}
    count, known = sum(unknowns.values()), given["y"].shape[1]
    signals = {k: np.pad(rows, ((0, 0), (count, 0))) for k, rows in given.items()}
    signals |= split(np.eye(count, count + known), unknowns)
    inputs = np.vstack([signals["command" if port == "sent" else port] for port in block.inputs])

    z = np.vstack([signals.get(k, np.zeros((size, count + known))) for k, size in sizes.items()])
    others = indices(sizes, [k for k in sizes if k not in free])
    z[others] = -np.linalg.solve(G.A[np.ix_(others, others)], (G.A @ z + G.B @ inputs)[others])
    rates, outputs = split(G.A @ z + G.B @ inputs, sizes), G.C @ z + G.D @ inputs
    signals = split(outputs, block.outputs) | split(z, sizes) | signals
    rates["x_d"] = rates["x_d"] + c.D.B @ signals["drive"]
    wishes = [outputs[:m] - signals["command"], *(rates[k] for k in free), signals["drive"]]
    solution = np.vstack([_in_order(wishes, count), np.eye(known)])
    return {name: rows @ solution for name, rows in signals.items()}


def _change_reference(law: OpenLaw, rest: dict[str, Array], change: Array) -> None:
    """Move the states in `rest` so that the command stays as it is when r takes this `change`."""
    c = law.controller
    baseline, m = c.baseline, len(c.K)
    jump = np.zeros((m, change.shape[1]))
    if baseline and "r" in baseline.D:
        jump += baseline.D["r"] @ change
    if baseline and _is_users(baseline) and "r" in baseline.B:
        wishes = [np.hstack([baseline.C, jump]), np.hstack([baseline.A, baseline.B["r"] @ change])]
        moved = _in_order(wishes, len(baseline.A))
        rest["x_o"], jump = rest["x_o"] + moved, jump + baseline.C @ moved
    if c.is_direct:
        jump += law.constants["D_r"] @ change
    # The filter is left at rest, as if it had been cancelling a load that has just gone.
    n = len(c.D.A)
    wishes = [
        np.hstack([c.D.C, np.zeros((m, m)), jump]),
        np.hstack([c.D.A, c.D.B, np.zeros((n, jump.shape[1]))]),
    ]
    rest["x_d"] = rest["x_d"] + _in_order(wishes, n + m)[:n]


def _is_users(baseline: Baseline | None) -> bool:
    """Whether it has states that are not an observer's."""
    return baseline is not None and bool(baseline.A.size) and "applied" not in baseline.ports


def _in_order(wishes: Sequence[Array], unknowns: int) -> Array:
    """The X that brings each W [X; I] nearest to zero, at no cost to the wishes before it."""
    whole = np.abs(np.vstack(wishes))
    rows, columns = np.ones(len(whole)), np.ones(whole.shape[1])
    for _ in range(8):  # Ruiz's scaling, so that ranks do not depend on the units
        scaled = rows[:, None] * whole * columns
        for scales, peaks in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            scales /= np.sqrt(np.where(peaks > 0, peaks, 1))
    X, room = np.zeros((unknowns, whole.shape[1] - unknowns)), np.diag(columns[:unknowns])
    ends = np.cumsum([len(wish) for wish in wishes])
    for wish, weights in zip(wishes, np.split(rows, ends[:-1]), strict=True):
        if not room.size:
            break
        A, B = np.split(weights[:, None] * wish, [unknowns], axis=1)
        U, values, Vt = np.linalg.svd(A @ room)
        rank = np.count_nonzero(values > _NEGLIGIBLE)
        X -= room @ (Vt[:rank].T / values[:rank]) @ U[:, :rank].T @ (A @ X + B)
        room = room @ Vt[rank:].T
    return X


def _integrated_inputs(baseline: Baseline) -> Array:
    """The projection on the commands that the baseline can hold with no error."""
    if not baseline.A.size:
        return np.zeros((len(baseline.C),) * 2)
    A, scales = scipy.linalg.matrix_balance(baseline.A)
    held = baseline.C @ scales @ scipy.linalg.null_space(A, _NEGLIGIBLE)
    return held @ np.linalg.pinv(held)


def _baseline_at_rest(c: Controller, stated: Baseline | None) -> Array:
    (n, m), p = c.B_m.shape, len(c.C_m)
    if c.takes_baseline:
        return np.eye(m, p + m, p)
    if stated is None or stated.state_gain is None:
        return np.zeros((m, p + m))
    state = stated.state_from_y
    if state is None:  # the state at rest under any input, with the outputs nearest to y
        still = np.hstack([c.A_open, c.B_m, np.zeros((n, p))])
        state = _in_order([still, np.hstack([c.C_m, np.zeros((p, m)), -np.eye(p)])], n + m)[:n]
    return np.pad(stated.state_gain @ state, ((0, 0), (0, m)))
