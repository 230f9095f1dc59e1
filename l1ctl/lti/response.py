"""Impulse responses C e^{At} B as Taylor polynomials on cells of time, with bounds on the rest.

Sizes of a response come in pairs along a first axis: its area ∫ Σ_j |g_ij| dt and its peak
sup Σ_j |g_ij|, each as [system, output i, group of inputs j].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti import bernstein
from l1ctl.lti.flow import flow, rounding_allowance
from l1ctl.lti.grid import grid, march
from l1ctl.lti.triangular import Complex, Indices, Triangular

_TERMS = 20  # the most in a Taylor polynomial
_ATTEMPTS = 6
_RATE_LIMITS = (1e-200, 1e200)
_MOST_SPREAD = 1e24  # of the time scales; beyond it the Taylor terms overflow
_MOST_STATES = 2**25  # numbers kept, over all cells
_CELL_LIMITS = (2**8, 2**16)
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
        states = np.ascontiguousarray(self.centres[:, :, self.spans[group]])
        states = states.reshape(systems, cells * inputs, -1)
        powers = np.repeat(self.powers, inputs, axis=1)[:, None, None]
        # Each chunk reads all the states, so it should not be far smaller than they are.
        row_size = terms * systems * cells * self.mixes[group].shape[1]
        count = max(1, max(_CHUNK, states.size // 4) // row_size)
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
    slowest, fastest = -form.poles.real.max(), np.abs(form.poles).max()
    if not (slowest > _RATE_LIMITS[0] and fastest < min(_MOST_SPREAD * slowest, _RATE_LIMITS[1])):
        return None
    unit = 1 / (math.sqrt(slowest) * math.sqrt(fastest))
    derivatives = _derivatives(form, unit)
    most_cells = min(max(_MOST_STATES // form.B.size, _CELL_LIMITS[0]), _CELL_LIMITS[1])
    # The poles suggest a grid. Repeated ones act for longer, and then it takes another attempt.
    result, caution, horizon = None, 1, (25 - math.log(rtol)) / slowest
    for _ in range(_ATTEMPTS):
        cells = grid(form.poles.ravel(), _TERMS, caution, horizon, most_cells)
        if result and cells.end < horizon:
            break
        table = flow(form.T, cells.first, math.frexp(max(horizon, cells.end))[1])
        rounding = rounding_allowance(form, table)
        if rounding is None:
            break
        centres, within, ends = march(form.B, table, cells)
        widths = np.repeat(2 * cells.radii, cells.counts)
        allowed = rtol * _estimate(form, centres, widths) + rounding

        errors = _remainders(derivatives, within, cells.radii, unit) @ form.weights
        tails = np.abs(form.C) @ np.array([table.area, table.peak]) @ (ends @ form.weights)[:, None]
        (degree, fine), (run, long) = _first_within(errors, allowed), _first_within(tails, allowed)
        kept = sum(cells.counts[: run + 1])
        result = Response(
            widths=widths[:kept],
            mixes=form.mixes,
            error=errors[degree] + rounding,
            rounding=rounding,
            tail=tails[run],
            spans=form.spans,
            derivatives=derivatives[: degree + 1].swapaxes(0, 1).conj(),
            centres=centres[:, :kept],
            powers=(widths[:kept] / (2 * unit)) ** np.arange(degree + 1)[:, None],
        )
        if fine and long:
            break
        caution, horizon = caution * (1 if fine else 2), horizon * (1 if long else 3)
    return result


def _derivatives(form: Triangular, unit: float) -> Complex:
    """C (unit·T)^k / k! for k from 0 to _TERMS."""
    result = np.empty((_TERMS + 1, *form.C.shape), dtype=complex)
    result[0] = form.C
    for k in range(_TERMS):
        np.matmul(result[k], form.T * (unit / (k + 1)), out=result[k + 1])
    return result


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


def _first_within(candidates: Array, allowed: Array) -> tuple[int, bool]:
    """The first candidate that is small enough, or else the last; and whether it is."""
    within = (candidates <= allowed).reshape(len(candidates), -1).all(axis=1)
    return (int(within.argmax()), True) if within.any() else (len(candidates) - 1, False)


def _real_product(conjugates: Complex, rows: Complex) -> Array:
    """Re(M Xᵀ) from the conjugate of M, at half the cost of the complex product."""
    left, right = (np.ascontiguousarray(M).view(float) for M in (conjugates, rows))
    return left @ right.mT
