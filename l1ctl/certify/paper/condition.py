"""One hypothesis of the paper's theorem, judged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Condition:
    """`statement` compares `left` with `right`. `holds` is None where that cannot be known."""

    holds: bool | None
    left: float | None
    right: float | None
    statement: str
    remedy: str | None  # what would make it hold, or make it known; None where it holds
