"""The one result of every certificate, and the tightest bounds that those which apply give."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from l1ctl.arrays import Array

Name = Literal["loop", "sharp", "paper"]


@dataclass(frozen=True)
class Reason:
    """Why something is not certified. Code reads `key`, and people read `text`."""

    key: str  # the spec's dotted key at fault, or a certificate's condition, as in paper.alpha
    text: str  # with the remedy; no capital and no full stop


@dataclass(frozen=True)
class SignalBounds:
    """Bounds on absolute values for all t ≥ 0, one an entry, measured from the equilibrium."""

    x: Array
    u: Array  # the adaptive controller's output
    u_applied: Array  # the whole input, with the baseline


@dataclass(frozen=True)
class Certificate:
    """One argument's verdict on one design."""

    name: Name
    bounds: SignalBounds | None  # None where it does not hold
    why_not: tuple[Reason, ...]  # its conditions that fail
    covers: tuple[str, ...]  # the class of loops that the bounds are for, in words
    uncovered: tuple[Reason, ...]  # what the spec's own run has beyond that class
    assumes: tuple[str, ...]  # the declarations that are taken on the user's word

    @property
    def holds(self) -> bool:
        return self.bounds is not None

    @property
    def applies(self) -> bool:
        """Whether it holds, and covers the spec's own run."""
        return self.holds and not self.uncovered


@dataclass(frozen=True)
class Guarantee:
    """The tightest bounds that apply, entry by entry. None and empty where not certified."""

    certified: bool
    by: Name | None = None  # the certificate with the least bound on ‖x‖
    also: tuple[Name, ...] = ()  # the others that apply
    covers: tuple[str, ...] = ()  # what every certificate that gives an entry covers
    assumes: tuple[str, ...] = ()
    x_max: Array | None = None
    u_max: Array | None = None  # the adaptive controller's output
    u_applied_max: Array | None = None  # the whole input, with the baseline

    @property
    def names(self) -> tuple[Name, ...]:
        return (self.by, *self.also) if self.by else ()


@dataclass(frozen=True)
class Envelope:
    """The bounds for a share of the reference, the start and the disturbances. None at zero."""

    scale: float  # that share, from 0 to 1
    x_max: Array | None = None
    u_max: Array | None = None  # the adaptive controller's output
    u_applied_max: Array | None = None  # the whole input, with the baseline
    r_max: Array | None = None  # the references and the starts that the share allows
    rho_0: float | None = None
    scaled: tuple[str, ...] = ()  # those and the disturbances in words, where the share is below 1
    covers: tuple[str, ...] = ()  # the rest of the class
    assumes: tuple[str, ...] = ()  # clauses, for what is taken on trust
    why: Reason | None = None  # what keeps the share from being larger


def tightest(proved: Iterable[SignalBounds | None]) -> SignalBounds | None:
    """Return the least of the bounds in each entry, or None where there are none."""
    rows = [vars(bounds).values() for bounds in proved if bounds is not None]
    return (
        SignalBounds(*(np.min(part, axis=0) for part in zip(*rows, strict=True))) if rows else None
    )


def guarantee(certificates: Sequence[Certificate]) -> Guarantee:
    """Combine the certificates that apply, using only those that take the least on trust."""
    sizes = {c.name: float(c.bounds.x.max()) for c in certificates if c.bounds and c.applies}
    fewest = min((len(c.assumes) for c in certificates if c.applies), default=0)
    valid = [c for c in certificates if c.applies and len(c.assumes) == fewest]
    valid.sort(key=lambda c: sizes[c.name])
    bounds = tightest(c.bounds for c in valid)
    if bounds is None:
        return Guarantee(False)
    used = [valid[0], *(c for c in valid[1:] if _improves(c.bounds, valid[0].bounds))]
    return Guarantee(
        certified=True,
        by=valid[0].name,
        also=tuple(c.name for c in valid[1:]),
        covers=tuple(text for text in valid[0].covers if all(text in c.covers for c in used)),
        assumes=tuple(dict.fromkeys(key for c in used for key in c.assumes)),
        x_max=bounds.x,
        u_max=bounds.u,
        u_applied_max=bounds.u_applied,
    )


def _improves(one: SignalBounds | None, other: SignalBounds | None) -> bool:
    return any((vars(one)[name] < sizes).any() for name, sizes in vars(other).items())
