"""Tables in a kernel, read from the address that `l1ctl.expr.table.Table` gives as a number."""

from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from l1ctl.sim.vector_math import OPTIONS

_compiled = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


@intrinsic
def _numbers_at(_: Any, address: Any) -> Any:
    pointer = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(pointer))

    return pointer(address), generate


@_compiled
def _position(data: Any, first: int, count: int, x: float) -> tuple[int, int, float]:
    """The knots on either side of x, and the part of the way between them."""
    low, high = -1, count
    while high - low > 1:
        middle = (low + high) >> 1
        if data[first + middle] <= x:
            low = middle
        else:
            high = middle
    if low < 0 or high == count:
        end = 0 if low < 0 else low
        return end, end, 0.0 if x == x else x
    return low, high, (x - data[first + low]) / (data[first + high] - data[first + low])


@_compiled
def _along(data: Any, row: int, low: int, high: int, part: float) -> float:
    return data[row + low] + part * (data[row + high] - data[row + low])


@_compiled
def lookup(address: float, x: float, y: float) -> float:
    """A table in one variable ignores y."""
    data = _numbers_at(int(address))
    rows, columns = int(data[0]), int(data[1])
    values = 2 + rows + columns
    low, high, part = _position(data, 2, rows, x)
    if not columns:
        return _along(data, values, low, high, part)
    left, right, across = _position(data, 2 + rows, columns, y)
    here = _along(data, values + low * columns, left, right, across)
    return here + part * (_along(data, values + high * columns, left, right, across) - here)
