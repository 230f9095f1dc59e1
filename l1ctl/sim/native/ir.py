"""Functions in LLVM's intermediate representation, with Python's `for` and `with` as control flow.

Each Python loop over `Function.range` runs once, and writes the loop's body.
"""

import contextlib
import itertools
from collections.abc import Iterator

from l1ctl.sim.native.values import (
    ADDRESS,
    REAL,
    WHOLE,
    Memory,
    Operand,
    Value,
    constant,
)

# With one lane, a loop over this many rows or more takes `_CHUNK` of them at a time.
_LONG, _CHUNK = 24, 8


class Module:
    def __init__(self) -> None:
        self.functions: dict[str, Function] = {}
        self.called: dict[str, str] = {}

    def function(self, name: str, returns: str = "void", **parameters: str) -> "Function":
        self.functions[name] = Function(self, name, returns, parameters)
        return self.functions[name]

    def __str__(self) -> str:
        outside = [text for name, text in self.called.items() if name not in self.functions]
        return "\n".join([*outside, *map(str, self.functions.values())])


class Function:
    def __init__(self, module: Module, name: str, returns: str, kinds: dict[str, str]) -> None:
        self.module, self.name, self.returns = module, name, returns
        self.parameters = {key: Value(self, kind, 1, f"%{key}") for key, kind in kinds.items()}
        self._lines: list[str] = []
        self._variables: list[str] = []
        self._count, self._block = itertools.count(), "entry"

    def __str__(self) -> str:
        head = (
            f"define {self.returns} @{self.name}({', '.join(map(str, self.parameters.values()))})"
        )
        last = "ret void" if self.returns == "void" else "unreachable"
        return "\n".join(
            [f"{head} nounwind {{", "entry:", *self._variables, *self._lines, last, "}"]
        )

    def write(self, instruction: str) -> None:
        self._lines.append(instruction)

    def value(self, instruction: str, kind: str, lanes: int = 1) -> Value:
        name = f"%v{next(self._count)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, kind, lanes, name)

    def whole(self, number: Operand) -> Value:
        return number if isinstance(number, Value) else constant(self, number, WHOLE)

    def variable(self, kind: str = REAL, lanes: int = 1) -> Memory:
        """Room for one value, at index 0, that changes from pass to pass of a loop."""
        address = Value(self, ADDRESS, 1, f"%v{next(self._count)}")
        self._variables.append(f"{address.text} = alloca {kind}, i32 {lanes}")
        return Memory(address, kind, lanes)

    def call(self, name: str, *arguments: Value, returns: Value) -> Value:
        """Call a function whose result is of the type of `returns`."""
        types = ", ".join(argument.type for argument in arguments)
        self.module.called[name] = f"declare {returns.type} @{name}({types})"
        return returns.like(f"call {returns.type} @{name}({', '.join(map(str, arguments))})")

    def run(self, function: "Function", *arguments: Value) -> None:
        self.write(f"call void @{function.name}({', '.join(map(str, arguments))})")

    def finish(self, result: Value) -> None:
        self.write(f"ret {result}")
        self._enter(self._label())

    @contextlib.contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        body, after = self._label(), self._label()
        self._branch(condition, body, after)
        self._enter(body)
        yield
        self.write(f"br label %{after}")
        self._enter(after)

    def range(self, stop: Operand, start: Operand = 0) -> Iterator[Value]:
        before, (test, body, after) = self._block, (self._label() for _ in range(3))
        self.write(f"br label %{test}")
        self._enter(test)
        place, index = len(self._lines), self.value("phi", WHOLE)
        self._branch(index < stop, body, after)
        self._enter(body)
        yield index
        first, following = self.whole(start), index + 1
        self._lines[place] += f" i64 [{first.text}, %{before}], [{following.text}, %{self._block}]"
        self.write(f"br label %{test}")
        self._enter(after)

    def repeat(self) -> str:
        """Begin a do-while loop, and return the label that `repeat_while` jumps back to."""
        body = self._label()
        self.write(f"br label %{body}")
        self._enter(body)
        return body

    def repeat_while(self, body: str, condition: Value) -> None:
        after = self._label()
        self._branch(condition, body, after)
        self._enter(after)

    def rows(self, count: Value | int, *arrays: Memory) -> Iterator[list[Memory]]:
        """A loop over `count` rows of the arrays, which gives each of them from the row in turn."""
        done: Value | int = 0
        if all(array.lanes == 1 for array in arrays) and (
            isinstance(count, Value) or count >= _LONG
        ):
            chunks = self.whole(count) / _CHUNK
            for k in self.range(chunks):
                yield [array.in_rows_of(_CHUNK).after(k) for array in arrays]
            done = chunks * _CHUNK
        for k in self.range(count, done):
            yield [array.after(k) for array in arrays]

    def _label(self) -> str:
        return f"b{next(self._count)}"

    def _enter(self, label: str) -> None:
        self.write(f"{label}:")
        self._block = label

    def _branch(self, condition: Value, yes: str, no: str) -> None:
        self.write(f"br {condition}, label %{yes}, label %{no}")


def function_of(value: Value) -> Function:
    assert isinstance(value.code, Function)
    return value.code


def add_product(
    out: Memory,
    matrix: Memory,
    vector: Memory,
    shape: tuple[Value | int, Value | int],
    sign: int = 1,
    spans: Memory | None = None,
) -> None:
    """out += sign · matrix · vector, for a matrix that is stored by columns.

    `spans` holds two numbers for each column: the first row to read, and how many.
    """
    code, (rows, columns) = function_of(out.address), shape
    for column in code.range(columns):
        factor = vector[column] if sign > 0 else -vector[column]
        first: Value | int = 0
        count = rows
        if spans:
            ends = (spans.after(2 * column + k).in_rows_of(1)[0] for k in (0, 1))
            first, count = (end.cast("fptosi", WHOLE) for end in ends)
        for total, entries in code.rows(
            count, out.after(first), matrix.after(column * rows + first)
        ):
            total[0] = total[0] + entries[0] * factor
