"""Impulse responses C e^{At} B as Taylor polynomials on cells of time, with bounds on the rest.

Sizes of a response come in pairs along a first axis: its area ∫ Σ_j |g_ij| dt and its peak
sup Σ_j |g_ij|, each as [system, output i, group of inputs j].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.blocks import batches, joined
from l1ctl.lti.norms.flow import flow, rounding_allowance
from l1ctl.lti.norms.grid import Grid, grid, march
from l1ctl.lti.norms.taylor import TERMS, Taylor, derivatives, remainders, taylor
from l1ctl.lti.norms.triangular import Indices, Triangular

_ATTEMPTS = 6
_RATE_LIMITS = (1e-200, 1e200)
_MOST_SPREAD = 1e24  # of the time scales; beyond it the Taylor terms overflow
_MOST_STATES = 2**25  # numbers kept, over all cells
_CELL_LIMITS = (2**8, 2**16)
_CHUNK = 2**19  # numbers in the polynomials that are handled at once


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
    parts: list[Taylor]  # each for a few systems
    powers: Array  # (width / 2 unit)^k, as [k, cell]

    def polynomials(self, group: int, rows: Indices) -> Iterator[tuple[Indices, Array]]:
        """A few rows at a time, with control points as [k, system, row, cell, basis input]."""
        terms, cells = self.powers.shape
        systems, (inputs, width) = self.error.shape[1], self.mixes[group].shape
        parts = [part.select(terms, cells, self.spans[group]) for part in self.parts]
        powers = np.repeat(self.powers, inputs, axis=1)[:, None, None]
        # Each chunk reads all the states, so it should not be far smaller than they are.
        room = max(_CHUNK, sum(part.states.size for part in parts) // 4)
        count = max(1, room // (terms * systems * cells * width))
        for start in range(0, len(rows), count):
            chunk = rows[start : start + count]
            scaled, done = np.empty((terms, systems, len(chunk), cells * inputs)), 0
            for values in (part.coefficients(chunk) for part in parts):
                np.multiply(values.swapaxes(0, 1), powers, out=scaled[:, done : done + len(values)])
                done += len(values)
            points = bernstein.from_powers(terms - 1) @ scaled.reshape(terms, -1)
            yield chunk, points.reshape(terms, systems, len(chunk), cells, inputs)


def response(form: Triangular, rtol: float) -> Response | None:
    """Errors and tails of about rtol times each response's size, if work and rounding allow.

    None unless every system is stable by more than rounding could change.
    """
    slowest, fastest = -form.poles.real.max(), np.abs(form.poles).max()
    if not (slowest > _RATE_LIMITS[0] and fastest < min(_MOST_SPREAD * slowest, _RATE_LIMITS[1])):
        return None
    unit = 1 / (math.sqrt(slowest) * math.sqrt(fastest))
    most_cells = min(max(_MOST_STATES // form.B.size, _CELL_LIMITS[0]), _CELL_LIMITS[1])
    # The poles suggest a grid. Repeated ones act for longer, and then it takes another attempt.
    result, caution, horizon = None, 1, (25 - math.log(rtol)) / slowest
    for _ in range(_ATTEMPTS):
        cells = grid(form.poles.ravel(), TERMS, caution, horizon, most_cells)
        if result and cells.end < horizon:
            break
        last, found = math.frexp(max(horizon, cells.end))[1], []
        for systems in batches(len(form.T), form.T[0].size):
            if (sampled := _sample(form.part(systems), cells, last, unit)) is None:
                return result
            found.append(sampled)
        parts, *sizes = zip(*found, strict=True)
        estimate, rounding, errors, tails = (joined(size, axis=-3) for size in sizes)
        allowed = rtol * estimate + rounding
        (degree, fine), (run, long) = _first_within(errors, allowed), _first_within(tails, allowed)
        widths = cells.widths[: sum(cells.counts[: run + 1])]
        result = Response(
            widths=widths,
            mixes=form.mixes,
            error=errors[degree] + rounding,
            rounding=rounding,
            tail=tails[run],
            spans=form.spans,
            parts=list(parts),
            powers=(widths / (2 * unit)) ** np.arange(degree + 1)[:, None],
        )
        if fine and long:
            break
        caution, horizon = caution * (1 if fine else 2), horizon * (1 if long else 3)
    return result


def _sample(
    form: Triangular, cells: Grid, last: int, unit: float
) -> tuple[Taylor, Array, Array, Array, Array] | None:
    """The polynomials, and four sizes: of the responses, roughly, which guides the effort and
    bounds nothing; of rounding; of the remainder at each degree; and of the tail after each run.
    """
    table = flow(form.T, cells.first, last)
    rounding = rounding_allowance(form, table)
    if rounding is None:
        return None
    centres, within, after = march(form.B, form.weights, table, cells)
    del table  # by far the largest of these
    outputs = derivatives(form, unit)
    errors = remainders(outputs, within, cells.radii, unit)
    polynomials = taylor(outputs, centres)
    values = np.abs(polynomials.values())
    estimate = np.array([cells.widths @ values, values.max(axis=2)]) @ form.weights
    return polynomials, estimate, rounding, errors, (np.abs(form.C) @ after).swapaxes(0, 1)


def _first_within(candidates: Array, allowed: Array) -> tuple[int, bool]:
    """The first candidate that is small enough, or else the last; and whether it is."""
    within = (candidates <= allowed).reshape(len(candidates), -1).all(axis=1)
    return (int(within.argmax()), True) if within.any() else (len(candidates) - 1, False)
