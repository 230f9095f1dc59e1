"""Impulse responses C e^{At} B as Taylor polynomials on cells of time, with bounds on the rest.

Sizes of a response come in pairs along a first axis: its area ∫ Σ_j |g_ij| dt and its peak
sup Σ_j |g_ij|, each as [system, output i, group of inputs j].
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti import bernstein
from l1ctl.lti.flow import Flow, flow
from l1ctl.lti.triangular import Complex, Indices, Triangular

_TERMS = 20  # the most in a Taylor polynomial
_ATTEMPTS = 4
_MOST_STATES = 2**24  # numbers kept, over all cells
_CELL_LIMITS = (2**10, 2**16)
_CHUNK = 2**20  # numbers in the polynomials that are handled at once


@dataclass(frozen=True)
class Response:
    """The responses of a stack of systems, on cells that they share.

    On the cells, polynomials and responses differ by no more than the sizes `error`, of which
    `rounding` is a part. After the last cell the responses have at most the sizes `tail`.
    """

    widths: Array
    mixes: list[Array]
    error: Array
    rounding: Array
    tail: Array
    spans: list[slice]
    derivatives: Complex  # conjugates of C (unit·T)^k / k!, as [system, k, output, state]
    centres: Complex  # as [system, cell, input, state]
    powers: Array  # (width / 2 unit)^k, as [k, cell]

    def polynomials(self, group: int, rows: Indices) -> Iterator[tuple[Indices, Array]]:
        """A few rows at a time, with control points as [k, system, row, cell, basis input]."""
        terms, cells = self.powers.shape
        systems, inputs = len(self.centres), len(self.mixes[group])
        states = self.centres[:, :, self.spans[group]].reshape(systems, cells * inputs, -1)
        powers = np.repeat(self.powers, inputs, axis=1)[:, None, None]
        count = max(1, _CHUNK // (terms * systems * cells * self.mixes[group].shape[1]))
        for start in range(0, len(rows), count):
            chunk = rows[start : start + count]
            outputs = self.derivatives.take(chunk, axis=2).reshape(systems, terms * len(chunk), -1)
            taylor = _real_product(outputs, states).reshape(systems, terms, len(chunk), -1)
            taylor = np.multiply(taylor.swapaxes(0, 1), powers, order="C")
            points = bernstein.from_powers(terms - 1) @ taylor.reshape(terms, -1)
            yield chunk, points.reshape(terms, systems, len(chunk), cells, inputs)


def response(form: Triangular, rtol: float) -> Response | None:
    """Errors and tails of about rtol times each response's size, if work and rounding allow.

    None unless every system is stable by more than rounding could change.
    """
    if not (form.poles.real < 0).all():
        return None
    slowest, fastest = -form.poles.real.max(), np.abs(form.poles).max()
    if not fastest < 1e26 * slowest:
        return None
    unit = 1 / (math.sqrt(slowest) * math.sqrt(fastest))
    derivatives = _derivatives(form, unit)
    most_cells = min(max(_MOST_STATES // form.B.size, _CELL_LIMITS[0]), _CELL_LIMITS[1])
    turn, horizon = 1.5, (25 - math.log(rtol)) / slowest
    for _ in range(_ATTEMPTS):
        first, counts = _grid(form.poles.ravel(), turn, horizon, most_cells)
        table = flow(form.T, first, max(math.frexp(horizon)[1], first + len(counts)))
        rounding = _rounding(form, table)
        if rounding is None:
            return None
        centres, starts, ends = _march(form.B, table, first, counts)
        radii = 2.0 ** (first + np.arange(len(counts)))
        widths = np.repeat(2 * radii, counts)
        allowed = rtol * _estimate(form, centres, widths) + rounding

        errors = _remainders(derivatives, starts, radii, unit) @ form.weights
        bounds = np.abs(form.C) @ np.array([table.area, table.peak])
        tails = bounds @ (ends @ form.weights)[:, None]
        fine, long = _first_within(errors, allowed), _first_within(tails, allowed)
        if sum(counts) == most_cells or (fine is not None and long is not None):
            break
        turn, horizon = turn / (2 if fine is None else 1), horizon * (3 if long is None else 1)
    degree = _TERMS - 1 if fine is None else fine
    runs = len(counts) if long is None else long + 1
    cells = sum(counts[:runs])
    return Response(
        widths=widths[:cells],
        mixes=form.mixes,
        error=errors[degree] + rounding,
        rounding=rounding,
        tail=tails[runs - 1],
        spans=form.spans,
        derivatives=derivatives[: degree + 1].swapaxes(0, 1).conj(),
        centres=centres[:, :cells],
        powers=(widths[:cells] / (2 * unit)) ** np.arange(degree + 1)[:, None],
    )


def _grid(poles: Complex, turn: float, horizon: float, most_cells: int) -> tuple[int, list[int]]:
    """Runs of cells from t = 0: counts[k] cells of radius 2^(first + k).

    A mode λ allows the radius r once |λ| r ≤ turn · e^{−Re λ t / _TERMS}: by then it has decayed
    so far that its share of the k-th Taylor term is under turn^k / k!.
    """
    speeds = np.abs(poles) / turn
    first = -math.frexp(speeds.max())[1]
    radii = 2.0 ** np.arange(first, math.frexp(horizon)[1] + 1)
    waits = (_TERMS * np.log(np.outer(2 * radii, speeds)) / -poles.real).max(axis=1)
    time, counts = 0.0, []
    for radius, wait in zip(radii.tolist(), waits.tolist(), strict=True):
        until = min(max(wait, 6 * radius), horizon)
        counts.append(min(max(1, math.ceil((until - time) / (2 * radius))), most_cells))
        time, most_cells = time + 2 * radius * counts[-1], most_cells - counts[-1]
        if time >= horizon or not most_cells:
            break
    return first, counts


def _derivatives(form: Triangular, unit: float) -> Complex:
    """C (unit·T)^k / k! for k from 0 to _TERMS."""
    result = np.empty((_TERMS + 1, *form.C.shape), dtype=complex)
    result[0] = form.C
    for k in range(_TERMS):
        np.matmul(result[k], form.T * (unit / (k + 1)), out=result[k + 1])
    return result


def _march(
    B: Complex, table: Flow, first: int, counts: Sequence[int]
) -> tuple[Complex, Array, Array]:
    """e^{Tt} B at each cell's centre. For each run of cells, also two magnitudes of it.

    One is the sum and the maximum, over the run, of a bound within each cell. The other is its
    value at the end of the run.
    """
    systems, n, inputs = B.shape
    steps, reach = table.steps[first - table.first :].mT, table.reach[first - table.first + 1 :]
    centres = np.empty((systems, sum(counts) * inputs, n), dtype=complex)
    starts = np.empty((2, len(counts), systems, inputs, n))
    ends = np.empty((len(counts), systems, inputs, n))
    state, done = B.mT, 0
    for run, count in enumerate(counts):
        size = count * inputs
        edges = np.empty((systems, size + inputs, n), dtype=complex)
        edges[:, :inputs] = state
        for k in range(count.bit_length()):
            known = inputs << k
            fresh = edges[:, known : 2 * known]
            np.matmul(edges[:, : fresh.shape[1]], steps[run + 1 + k], out=fresh)
        np.matmul(edges[:, :size], steps[run], out=centres[:, done : done + size])
        sizes = np.abs(edges).reshape(systems, count + 1, inputs, n)
        sizes[:, :-1].sum(axis=1, out=starts[0, run])
        sizes[:, :-1].max(axis=1, out=starts[1, run])
        ends[run], state, done = sizes[:, -1], edges[:, size:], done + size
    return centres.reshape(systems, -1, inputs, n), reach[: len(counts)] @ starts.mT, ends.mT


def _remainders(derivatives: Complex, states: Array, radii: Array, unit: float) -> Array:
    """The sizes of Taylor's remainder for each degree, from |g^(k)| ≤ |C T^k| |e^{Tt} B|."""
    order = np.arange(1, _TERMS + 1)[:, None]
    powers = (radii / unit) ** order
    factors = np.array([powers * 2 * radii / (order + 1), powers])
    weighted = (factors @ states.reshape(2, len(radii), -1)).reshape(2, _TERMS, *states.shape[2:])
    return (np.abs(derivatives[1:]) @ weighted).swapaxes(0, 1)


def _estimate(form: Triangular, centres: Complex, widths: Array) -> Array:
    """The sizes of the responses, roughly. They guide the effort, and bound nothing."""
    systems, cells, inputs, n = centres.shape
    values = _real_product(form.C.conj(), centres.reshape(systems, -1, n))
    values = np.abs(values, out=values).reshape(systems, -1, cells, inputs)
    return np.array([widths @ values, values.max(axis=2)]) @ form.weights


def _rounding(form: Triangular, table: Flow) -> Array | None:
    """The sizes of what the errors in T, B and C do to the responses; None if stability hangs on it.

    The effect of δT is the convolution C e^{Tt} ∗ δT e^{Tt} B, to first order. The sizes of the
    factors are estimated from one sample an octave, and the sum is doubled.
    """

    def sizes(samples: Complex, start: Complex) -> Array:
        magnitudes = np.abs(samples)
        area = (table.times @ magnitudes.reshape(len(samples), -1)).reshape(start.shape)
        return np.array([area, np.maximum(magnitudes.max(axis=0), np.abs(start))])

    identity = np.broadcast_to(np.eye(form.T.shape[1], dtype=complex), form.T.shape)
    loop = 4 * sizes(table.steps, identity)[0] @ form.T_error
    # A positive solution shows that the loop through the error has a gain below one.
    if not np.isfinite(loop).all() or loop.diagonal(axis1=1, axis2=2).max() >= 1:
        return None
    if not (np.linalg.inv(identity.real - loop).sum(axis=2) > 0).all():
        return None
    seen = sizes(form.C @ table.steps, form.C)
    driven = sizes(table.steps @ form.B, form.B) @ form.weights
    through_T = seen[0] @ form.T_error @ driven
    through_T[1] = np.minimum(through_T[1], seen[1] @ form.T_error @ driven[0])
    return 2 * (through_T + seen @ form.B_error + form.C_error @ driven)


def _first_within(candidates: Array, allowed: Array) -> int | None:
    within = (candidates <= allowed).reshape(len(candidates), -1).all(axis=1)
    return int(within.argmax()) if within.any() else None


def _real_product(conjugates: Complex, rows: Complex) -> Array:
    """Re(M Xᵀ) from the conjugate of M, at half the cost of the complex product."""
    left, right = (np.ascontiguousarray(M).view(float) for M in (conjugates, rows))
    return left @ right.mT
