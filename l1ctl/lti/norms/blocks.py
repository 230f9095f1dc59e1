"""Matrix products that skip a triangle's zeros: "Large systems" in docs/theory/norms.md."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from l1ctl.arrays import Array

Matrix = NDArray[Any]  # real or complex, or a stack of either

_WIDTH = 52  # of a block; narrower products no longer keep the processor busy
_BATCH = 2**16  # numbers that are handled at once


def batches(count: int, size: int) -> list[slice]:
    """Return slices that split `count` items of `size` numbers each, to bound the memory used."""
    step = max(1, _BATCH // size)
    return [slice(start, start + step) for start in range(0, count, step)]


def times_upper(M: Matrix, U: Matrix) -> Matrix:
    """Return M U for an upper triangular U, in half the arithmetic."""
    n = U.shape[-1]
    if n <= _WIDTH:
        return M @ U
    shape = *np.broadcast_shapes(M.shape[:-2], U.shape[:-2]), *M.shape[-2:]
    product = np.empty(shape, np.result_type(M, U))
    for start, end in _spans(n):
        np.matmul(M[..., :end], U[..., :end, start:end], out=product[..., start:end])
    return product


def times_lower(M: Matrix, L: Matrix, out: Matrix) -> None:
    """Write M L into `out`, for a lower triangular L."""
    if L.shape[-1] <= _WIDTH:
        np.matmul(M, L, out=out)
        return
    for start, end in _spans(L.shape[-1]):
        np.matmul(M[..., start:], L[..., start:, start:end], out=out[..., start:end])


def upper_product(U: Matrix, V: Matrix) -> Matrix:
    """Return U V for upper triangular U and V of one shape, in a sixth of the arithmetic."""
    n = U.shape[-1]
    if n <= _WIDTH:
        return U @ V
    product, spans = np.zeros(U.shape, np.result_type(U, V)), _spans(n)
    for k, (top, bottom) in enumerate(spans):
        for start, end in spans[k:]:
            block = product[..., top:bottom, start:end]
            np.matmul(U[..., top:bottom, top:end], V[..., top:end, start:end], out=block)
    return product


def solve_upper(U: Array, V: Array) -> Array:
    """Return U⁻¹ V for a stack of real upper triangular U, and one V for each or for all."""
    if U.shape[-1] <= _WIDTH:
        return np.linalg.solve(U, V).astype(float, copy=False)
    pairs = zip(U, np.broadcast_to(V, (len(U), *V.shape[-2:])), strict=True)
    return np.array([blas.dtrsm(1.0, one.T, given, lower=1, trans_a=1) for one, given in pairs])


@cache
def _spans(n: int) -> list[tuple[int, int]]:
    count = -(-n // _WIDTH)
    return [(n * k // count, n * (k + 1) // count) for k in range(count)]
