"""Minimal state-space realizations of transfer matrices."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.minimal import minimal_sum
from l1ctl.lti.network import side_by_side
from l1ctl.lti.scaling import balance, nonzero
from l1ctl.lti.system import LinearSystem, Rational, TransferMatrix

# A sum this much smaller than its terms is taken as zero.
_CANCELLED = 1e-11


def realize(matrix: TransferMatrix) -> LinearSystem:
    """A minimal (A, B, C, D) with C (sI − A)⁻¹ B + D equal to the p×m `matrix`.

    No coefficient is dropped for being small. k/(s + a) is realized with C = 1.
    """
    p, m = len(matrix), len(matrix[0])
    blocks, D = [], np.zeros((p, m))
    for i, j in np.ndindex(p, m):
        place = "the transfer function" if p == m == 1 else f"entry ({i + 1}, {j + 1})"
        A, b, D[i, j] = _observer_form(matrix[i][j], place)
        B, C = np.outer(b, np.eye(m)[j]), np.outer(np.eye(p)[i], np.eye(1, len(A)))
        blocks.append(_balanced_entry(A, B, C))
    return LinearSystem(*minimal_sum(blocks), D)


def repeat(system: LinearSystem, m: int) -> LinearSystem:
    """m uncoupled copies of `system`: a scalar transfer function times the identity."""
    return side_by_side([system] * m)


def _balanced_entry(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Return the entry balanced, but with its first state still equal to its output."""
    A, B, C, scale = balance(A, B, C)
    return (A, B * scale[0], C / scale[0]) if len(A) else (A, B, C)


def _observer_form(entry: Rational, place: str) -> tuple[Array, Array, float]:
    """A, b and d of an entry whose output is its first state plus d u."""
    num, den = np.trim_zeros(np.array(entry.num, float), "f"), np.array(entry.den, float)
    if len(num) > len(den):
        raise DesignError(
            f"{place} is improper: its numerator has degree {len(num) - 1} and its denominator "
            f"degree {len(den) - 1}. Add poles, such as a factor 1/(s/100 + 1)."
        )
    if not len(num):
        return np.zeros((0, 0)), np.zeros(0), 0.0
    num, den = _cancel(num / den[0], den / den[0])
    n = len(den) - 1
    num = np.pad(num, (n + 1 - len(num), 0))
    A = np.eye(n, k=1) - np.outer(den[1:], np.eye(1, n))
    return A, num[1:] - num[0] * den[1:], float(num[0])


def _cancel(num: Array, den: Array) -> tuple[Array, Array]:
    """num and den without their common roots."""
    while len(num) > 1:
        # A repeated root is inexact, so the roots of each are tried in the other.
        trials = [(_remainder(den, z), z) for z in np.roots(num)]
        trials += [(_remainder(num, z), z) for z in np.roots(den)]
        remainder, root = min(trials, key=lambda trial: trial[0])
        if remainder > _CANCELLED:
            break
        num, den = _deflate(num, root), _deflate(den, root)
    return num, den


def _remainder(polynomial: Array, z: complex) -> float:
    """The polynomial's value at z, as a share of the size of its terms."""
    return float(abs(np.polyval(polynomial, z)) / nonzero(np.polyval(abs(polynomial), abs(z))))


def _deflate(polynomial: Array, root: complex) -> Array:
    """The quotient by s − root, and by its conjugate too unless the root is nearly real."""
    pair = abs(root.imag) > 1e-3 * abs(root) and len(polynomial) > 2
    quotient = polynomial.astype(complex)
    for z in (root, root.conjugate()) if pair else (root,):
        quotient = _divide_root(quotient, z)
    return quotient.real


def _divide_root(polynomial: np.ndarray, z: complex) -> np.ndarray:
    """Synthetic division from both ends towards the largest term, which keeps errors small."""
    if z == 0:
        return polynomial[:-1]
    n = len(polynomial) - 1
    largest = int(np.argmax(abs(polynomial) * abs(z) ** np.arange(n, -1, -1.0)))
    quotient = np.zeros(n + 1, complex)  # with a spare zero that both ends start from
    for k in range(largest):
        quotient[k] = polynomial[k] + z * quotient[k - 1]
    for k in range(n, largest, -1):
        quotient[k - 1] = (quotient[k] - polynomial[k]) / z
    return quotient[:n]
