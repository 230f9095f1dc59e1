"""Values and memory in generated code. Python's operators on them write LLVM instructions.

A value holds one number for each of its lanes. One with a single lane, and a Python number, spread
to fit the other operand.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Union

REAL, WHOLE, FLAG, ADDRESS = "double", "i64", "i1", "ptr"

Operand = Union["Value", float]


class Code(Protocol):
    """Where a value writes its instructions."""

    def write(self, instruction: str) -> None: ...
    def value(self, instruction: str, kind: str, lanes: int = 1) -> "Value": ...
    def call(self, name: str, *arguments: "Value", returns: "Value") -> "Value": ...


def _operator(real: str, whole: str, swapped: bool = False) -> Callable[..., "Value"]:
    """The method that writes one of two instructions, by the kind of its operands."""

    def apply(self: "Value", other: Operand) -> "Value":
        a, b = matched(other, self) if swapped else matched(self, other)
        name = real if a.kind == REAL else whole
        return a.like(f"{name} {a}, {b.text}", is_flag="cmp" in name)

    return apply


@dataclass(frozen=True, eq=False)
class Value:
    code: Code
    kind: str
    lanes: int
    text: str

    # Only fused multiply-add is allowed: other fast-math flags would lose a NaN or reorder sums.
    __add__ = __radd__ = _operator("fadd contract", "add")
    __mul__ = __rmul__ = _operator("fmul contract", "mul")
    __sub__ = _operator("fsub contract", "sub")
    __rsub__ = _operator("fsub contract", "sub", swapped=True)
    __truediv__ = _operator("fdiv", "sdiv")
    __rtruediv__ = _operator("fdiv", "sdiv", swapped=True)
    __and__, __or__, __xor__ = (_operator("", name) for name in ("and", "or", "xor"))
    __mod__, __lshift__, __rshift__ = (_operator("", name) for name in ("srem", "shl", "ashr"))
    # Every comparison with a NaN is false.
    __lt__, __le__ = _operator("fcmp olt", "icmp slt"), _operator("fcmp ole", "icmp sle")
    __gt__, __ge__ = _operator("fcmp ogt", "icmp sgt"), _operator("fcmp oge", "icmp sge")
    equals, differs = _operator("fcmp oeq", "icmp eq"), _operator("fcmp one", "icmp ne")
    either_is_nan = _operator("fcmp uno", "")

    @property
    def type(self) -> str:
        return self.kind if self.lanes == 1 else f"<{self.lanes} x {self.kind}>"

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def __bool__(self) -> bool:
        raise TypeError("a generated value is not known yet: use `where` or `Function.when`")

    def __neg__(self) -> "Value":
        return self.like(f"fneg {self}")

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def is_nan(self) -> "Value":
        return self.either_is_nan(self)

    def like(self, instruction: str, is_flag: bool = False) -> "Value":
        return self.code.value(instruction, FLAG if is_flag else self.kind, self.lanes)

    def cast(self, how: str, kind: str) -> "Value":
        return self.code.value(f"{how} {self} to {replace(self, kind=kind).type}", kind, self.lanes)

    def spread(self, lanes: int) -> "Value":
        if lanes == self.lanes:
            return self
        wide = replace(self, lanes=lanes, text="poison")
        first = wide.like(f"insertelement {wide}, {self}, i64 0")
        return wide.like(f"shufflevector {first}, {wide}, <{lanes} x i32> zeroinitializer")


def constant(code: Code, number: float, kind: str = REAL, lanes: int = 1) -> Value:
    text = f"0x{struct.pack('>d', number).hex()}" if kind == REAL else str(int(number))
    return Value(code, kind, lanes, text if lanes == 1 else f"splat ({kind} {text})")


def matched(*operands: Operand, like: Value | None = None) -> list[Value]:
    """The operands as values of one type. Python numbers alone are real, in the lanes of `like`."""
    values = [operand for operand in operands if isinstance(operand, Value)]
    kind = values[0].kind if values else REAL
    widest = max(values if like is None else [*values, like], key=lambda value: value.lanes)
    return [
        operand.spread(widest.lanes)
        if isinstance(operand, Value)
        else constant(widest.code, operand, kind, widest.lanes)
        for operand in operands
    ]


def where(condition: Value, a: Operand, b: Operand) -> Value:
    first, second = matched(a, b, like=condition)
    return first.like(f"select {condition}, {first}, {second}")


def intrinsic(name: str, *operands: Operand) -> Value:
    """One of LLVM's functions that processors have an instruction for."""
    values = matched(*operands)
    lanes = values[0].lanes
    suffix = "f64" if lanes == 1 else f"v{lanes}f64"
    return values[0].code.call(f"llvm.{name}.{suffix}", *values, returns=values[0])


def lane_by_lane(name: str, *operands: Operand) -> Value:
    """Call a function of single real numbers for each lane."""
    values = matched(*operands)
    code, result = values[0].code, replace(values[0], text="poison")
    if result.lanes == 1:
        return code.call(name, *values, returns=result)
    for lane in range(result.lanes):
        entries = [code.value(f"extractelement {value}, i64 {lane}", REAL) for value in values]
        entry = code.call(name, *entries, returns=entries[0])
        result = result.like(f"insertelement {result}, {entry}, i64 {lane}")
    return result


@dataclass(frozen=True)
class Memory:
    """An array whose index counts rows of `lanes` numbers."""

    address: Value
    kind: str = REAL
    lanes: int = 1

    def after(self, rows: Value | int) -> "Memory":
        code = self.address.code
        offset = f"i64 {rows * self.lanes}" if isinstance(rows, int) else rows * self.lanes
        address = code.value(f"getelementptr {self.kind}, {self.address}, {offset}", ADDRESS)
        return Memory(address, self.kind, self.lanes)

    def in_rows_of(self, lanes: int) -> "Memory":
        return Memory(self.address, self.kind, lanes)

    def __getitem__(self, row: Value | int) -> Value:
        entry = Value(self.address.code, self.kind, self.lanes, "")
        return entry.like(f"load {entry.type}, {self.after(row).address}, align 8")

    def __setitem__(self, row: Value | int, operand: Operand) -> None:
        code = self.address.code
        value, _ = matched(operand, Value(code, self.kind, self.lanes, ""))
        code.write(f"store {value}, {self.after(row).address}, align 8")
