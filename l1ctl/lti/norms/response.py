"""Impulse responses C e^{At} B as Taylor polynomials on cells of time, with bounds on the rest.

Sizes of a response come in pairs along a first axis: its area ∫ Σ_j |g_ij| dt and its peak
sup Σ_j |g_ij|, each as [system, output i, group of inputs j]. See "Taylor polynomials" in
docs/theory/norms.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.blocks import Matrix, batches, times_upper
from l1ctl.lti.norms.mesh import TimeMesh, march, time_mesh
from l1ctl.lti.norms.transition import rounding_allowance, transitions
from l1ctl.lti.norms.triangular import Indices, Triangular

_TERMS = 20  # the most in a Taylor polynomial
_ATTEMPTS = 6
_RATE_LIMITS = (1e-200, 1e200)
_MOST_SPREAD = 1e24  # of the time scales; beyond it the Taylor terms overflow
_MOST_STATES = 2**25  # numbers kept, over all cells
_CELL_LIMITS = (2**8, 2**16)
_CHUNK = 2**19  # numbers in the polynomials that are handled at once


@dataclass(frozen=True)
class Taylor:
    """The coefficients as products of real factors, or multiplied out if that takes less room.

    `outputs` is [system, k, output, r] and `states` is [system, cell, input, r]. Multiplied out,
    `outputs` is [system, k, output, cell, input] and `states` is empty.
    """

    outputs: Array
    states: Array

    def select(self, terms: int, cells: int, inputs: slice) -> "Taylor":
        """Return the first `terms` coefficients on the first `cells` cells, for some inputs."""
        if not self.states.size:
            return Taylor(self.outputs[:, :terms, :, :cells, inputs], self.states)
        return Taylor(self.outputs[:, :terms], np.ascontiguousarray(self.states[:, :cells, inputs]))

    def coefficients(self, rows: Indices) -> Array:
        """Return the coefficients of some outputs, as [system, k, row, cell and input]."""
        chosen = self.outputs[:, :, rows]
        if self.states.size:
            return _product(chosen, self.states).reshape(*chosen.shape[:3], -1)
        return chosen.reshape(*chosen.shape[:3], -1)

    def values(self) -> Array:
        """Return the responses at the centres, as [system, output, cell, input]."""
        first = self.outputs[:, :1]
        return (_product(first, self.states) if self.states.size else first)[:, 0]


@dataclass(frozen=True)
class TaylorModel:
    """The impulse responses of a stack of systems, as polynomials on cells that they share.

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
        """Yield a few rows at a time, with Bernstein points as [k, system, row, cell, input]."""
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


def taylor_model(form: Triangular, rtol: float) -> TaylorModel | None:
    """Return a model with errors and tails of about rtol, relative, if work and rounding allow.

    The result is None unless every system is stable by more than rounding could change.
    """
    slowest, fastest = -form.poles.real.max(), np.abs(form.poles).max()
    if not (slowest > _RATE_LIMITS[0] and fastest < min(_MOST_SPREAD * slowest, _RATE_LIMITS[1])):
        return None
    unit = 1 / (math.sqrt(slowest) * math.sqrt(fastest))
    most_cells = min(max(_MOST_STATES // form.B.size, _CELL_LIMITS[0]), _CELL_LIMITS[1])
    # The poles suggest a mesh. Repeated poles decay later, and may need a finer or longer one.
    result, caution, horizon = None, 1, (25 - math.log(rtol)) / slowest
    for _ in range(_ATTEMPTS):
        cells = time_mesh(form.poles.ravel(), _TERMS, caution, horizon, most_cells)
        if result and cells.end < horizon:
            break
        last, expansions = math.frexp(max(horizon, cells.end))[1], []
        for systems in batches(len(form.T), form.T[0].size):
            if (expansion := _expand(form.part(systems), cells, last, unit)) is None:
                return result
            expansions.append(expansion)
        parts, *sizes = zip(*expansions, strict=True)
        estimate, rounding, errors, tails = (np.concatenate(size, -3) for size in sizes)
        allowed = rtol * estimate + rounding
        (degree, fine), (run, long) = _first_within(errors, allowed), _first_within(tails, allowed)
        widths = cells.widths[: sum(cells.counts[: run + 1])]
        result = TaylorModel(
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


def _expand(
    form: Triangular, cells: TimeMesh, last: int, unit: float
) -> tuple[Taylor, Array, Array, Array, Array] | None:
    """Return the polynomials and four sizes: of the responses (an estimate that only guides the
    effort), of rounding, of the remainder at each degree, and of the tail after each run.
    """
    table = transitions(form.T, cells.first, last)
    rounding = rounding_allowance(form, table)
    if rounding is None:
        return None
    centres, within, after = march(form.B, form.weights, table, cells)
    del table  # by far the largest of these
    outputs = _derivatives(form, unit)
    errors = _remainders(outputs, within, cells.radii, unit)
    polynomials = _coefficients(outputs, centres)
    values = np.abs(polynomials.values())
    estimate = np.array([cells.widths @ values, values.max(axis=2)]) @ form.weights
    return polynomials, estimate, rounding, errors, (np.abs(form.C) @ after).swapaxes(0, 1)


def _first_within(candidates: Array, allowed: Array) -> tuple[int, bool]:
    """Return the index of the first candidate within `allowed`, or the last, and whether it is."""
    within = (candidates <= allowed).reshape(len(candidates), -1).all(axis=1)
    return (int(within.argmax()), True) if within.any() else (len(candidates) - 1, False)


def _derivatives(form: Triangular, unit: float) -> Matrix:
    """Return C (unit·T)^k / k! for k from 0 to _TERMS, as [system, k, output, state]."""
    result = np.empty((len(form.T), _TERMS + 1, *form.C.shape[1:]), dtype=form.T.dtype)
    result[:, 0], T = form.C, form.T * unit
    for k in range(_TERMS):
        np.multiply(times_upper(result[:, k], T), 1 / (k + 1), out=result[:, k + 1])
    return result


def _remainders(outputs: Matrix, states: Array, radii: Array, unit: float) -> Array:
    """Return the remainder's sizes for each degree, from |g^(k)| ≤ |C T^k| |e^{Tt} B|."""
    order = np.arange(1, _TERMS + 1)[:, None]
    powers = (radii / unit) ** order
    factors = np.array([powers * 2 * radii / (order + 1), powers])
    weighted = (factors @ states.reshape(2, len(radii), -1)).reshape(2, _TERMS, *states.shape[2:])
    return (np.abs(outputs[:, 1:]).swapaxes(0, 1) @ weighted).swapaxes(0, 1)


def _coefficients(outputs: Matrix, centres: Matrix) -> Taylor:
    """Return the coefficients from `_derivatives`, which it overwrites, and the centres' states."""
    if np.iscomplexobj(outputs):
        # Re(a b) is the real inner product of ā and b, at half the cost of the complex product.
        outputs, centres = np.conjugate(outputs, out=outputs).view(float), centres.view(float)
    r = outputs.shape[3]
    if (outputs[0].size // r) * centres.size // r > outputs.size + centres.size:
        return Taylor(outputs, centres)
    return Taylor(_product(outputs, centres), np.empty(0))


def _product(outputs: Array, states: Array) -> Array:
    systems, r = len(outputs), outputs.shape[3]
    product = outputs.reshape(systems, -1, r) @ states.reshape(systems, -1, r).mT
    return product.reshape(*outputs.shape[:3], *states.shape[1:3])
