"""Tables in a kernel, read from the address that `l1ctl.expr.table.Table` gives as a number."""

from l1ctl.sim.native.ir import Module, function_of
from l1ctl.sim.native.values import ADDRESS, REAL, WHOLE, Memory, Value, lane_by_lane, where


def lookup(address: Value, *point: Value) -> Value:
    name, module = f"lookup_{len(point)}", function_of(address).module
    if name not in module.functions:
        _write(module, name, len(point))
    return lane_by_lane(name, address, *point)


def _write(module: Module, name: str, variables: int) -> None:
    code = module.function(name, REAL, **dict.fromkeys(["table", *"ab"[:variables]], REAL))
    table, *point = code.parameters.values()
    data = Memory(table.cast("fptosi", WHOLE).cast("inttoptr", ADDRESS))
    rows, columns = (data[k].cast("fptosi", WHOLE) for k in (0, 1))
    values = data.after(rows + columns + 2)
    low, high, part = _position(data.after(2), rows, point[0])
    here, on = values[low], values[high]
    if variables == 2:
        left, right, across = _position(data.after(rows + 2), columns, point[1])
        here, on = (
            row[left] + across * (row[right] - row[left])
            for row in (values.after(low * columns), values.after(high * columns))
        )
    code.finish(here + part * (on - here))


def _position(knots: Memory, count: Value, x: Value) -> tuple[Value, Value, Value]:
    """The knots on either side of x, and the part of the way between them."""
    code = function_of(x)
    below, above = code.variable(WHOLE), code.variable(WHOLE)
    below[0], above[0] = -1, count
    search = code.repeat()
    middle = (below[0] + above[0]) >> 1
    passed = knots[middle] <= x
    below[0], above[0] = where(passed, middle, below[0]), where(passed, above[0], middle)
    code.repeat_while(search, above[0] - below[0] > 1)
    low = where(below[0] < 0, 0, below[0])
    high = where(above[0] < count, above[0], low)
    part = (x - knots[low]) / (knots[high] - knots[low])
    return low, high, where(low < high, part, where(x.is_nan(), x, 0))
