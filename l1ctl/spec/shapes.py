"""Arrays as written, fitted to the sizes that the plant demands.

`why` completes a message: "has 2 rows, but plant.A is 3×3".
"""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.spec.faults import Fault, count

_ROUNDING = 1e-12


def plant_has(size: int, noun: str) -> tuple[int, str]:
    """Returns the size, and the clause that explains it in a message."""
    return size, f"the plant has {count(size, noun)}"


def _size(array: Array) -> str:
    if array.ndim == 2:
        return f"is {array.shape[0]}×{array.shape[1]}"
    return f"has {count(array.size, 'entry')}" if array.ndim else "is one number"


def square(array: Array) -> Array:
    if array.size == 1:
        return array.reshape(1, 1)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise Fault(f"{_size(array)}, but must be square; write its rows as in [0 1; -1 -1.4]")
    return array


def matrix(array: Array, rows: int | None, columns: int | None, why: str) -> Array:
    """Returns a rows×columns matrix, where None is any size. A flat list is a row or a column."""
    options = [array] if array.ndim == 2 else [array.reshape(-1, 1), array.reshape(1, -1)]
    for option in options:
        if rows in (None, len(option)) and columns in (None, option.shape[1]):
            return option
    if rows and columns:
        actual, wanted = _size(array), f"it must be {rows}×{columns}"
    else:
        noun, size, side = ("row", rows, 0) if rows else ("column", columns, 1)
        actual = f"has {count(array.shape[side] if array.ndim == 2 else array.size, noun)}"
        wanted = f"give it {count(size or 0, noun)}"
    if array.ndim == 2 and rows in (None, array.shape[1]) and columns in (None, len(array)):
        wanted += ", as its transpose would be" if rows and columns else ", as its transpose has"
    raise Fault(f"{actual}, but {why}; {wanted}")


def vector(array: Array, size: int, why: str) -> Array:
    """`size` entries. A lone zero stands for all of them."""
    if array.ndim == 0 and array == 0:
        return np.zeros(size)
    if array.size != size:
        raise Fault(f"{_size(array)}, but {why}; give it {count(size, 'entry')}")
    return array.reshape(size)


def repeated(array: Array, size: int, why: str) -> Array:
    """`size` entries, or one number for all of them."""
    return np.full(size, array) if array.ndim == 0 else vector(array, size, why)


def interval(array: Array) -> Array:
    if array.size != 2:
        raise Fault(f"{_size(array)}, but a range has two; write [low, high], with decimal points")
    low, high = array
    if low > high:
        raise Fault(f"is reversed; write the low end first: [{high:g}, {low:g}]")
    return array


def feedforward(array: Array, m: int, why: str) -> Array:
    """m×m_r, or a multiple of the identity."""
    if array.ndim == 0:
        return np.diag(np.full(m, array))
    if array.ndim == 1 and array.size == m > 1:
        raise Fault(
            "is a flat list, which could be a diagonal or a column; write diag([a b]) for one "
            "reference per input, or [a; b] for a single reference"
        )
    return matrix(array, m, None, why)


def weight(array: Array, size: int, why: str, definite: bool = True) -> Array:
    """A symmetric positive (semi)definite matrix, from a number, its diagonal, or in full."""
    if array.ndim < 2 or array.shape[1] == 1:
        diagonal = repeated(array, size, why)
        array, lowest = np.diag(diagonal), float(diagonal.min())
    else:
        array = matrix(array, size, size, why)
        lowest = _lowest_scaled_eigenvalue(array)
        array = np.where(array == array.T, array, array / 2 + array.T / 2)
    if lowest < 0 or (definite and lowest == 0):
        kind = "definite" if definite else "semidefinite"
        raise Fault(f"must be positive {kind}, and is not; enlarge its diagonal")
    return array


def _lowest_scaled_eigenvalue(array: Array) -> float:
    """λmin after scaling to a unit diagonal, so that units do not matter; 0 within rounding."""
    scale = np.sqrt(np.abs(np.diag(array)))
    scale[scale == 0] = 1
    with np.errstate(all="ignore"):
        scaled = np.clip(array / scale / scale[:, None], -1e100, 1e100)
    skew = np.abs(scaled - scaled.T)
    if skew.max() > 1e-8:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise Fault(
            f"must be symmetric, but entry ({i + 1}, {j + 1}) is {array[i, j]:.10g} and entry "
            f"({j + 1}, {i + 1}) is {array[j, i]:.10g}; make them equal"
        )
    lowest = float(np.linalg.eigvalsh(scaled)[0])
    return 0.0 if -_ROUNDING <= lowest <= np.finfo(float).eps else lowest
