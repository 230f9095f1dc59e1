"""A run held against every bound that applies to it: "Checks" in docs/guides/certificates.md."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.result import Name, Reason
from l1ctl.certify.sharp.envelopes import sharp_envelopes
from l1ctl.certify.uncertainty.matched import OdePlant

_AT_ONCE, _MOST_PARTS = 10_000, 32  # the entries of x in one part of a long run, and the parts
_WITHIN_SPAN = 64  # the times at which an envelope is taken in a span that seems to exceed it

# What a bound may be on: the magnitude of a signal, less another where one is named.
SIZES = {
    **{name: (name, "") for name in ("x", "u", "u_applied", "sigma_hat")},
    **{name: (name, "") for name in ("x_ref", "u_ref", "y_ref")},
    **{f"d{name}": (name, f"{name}_ref") for name in ("x", "u", "y")},
    "y_tilde": ("y_hat", "y"),
}


class Peaks(NamedTuple):
    """The largest of each of the SIZES over every step, from each of `edges` to the next."""

    edges: Array
    sizes: Mapping[str, Array]


@dataclass(frozen=True)
class BoundCheck:
    """A bound beside the run, at the time when the run uses the largest part of it."""

    name: str
    certificate: Name
    bound: float
    observed: float
    holds: bool


def check_run(
    design: Assessed, signals: Mapping[str, Array], peaks: Peaks | None = None
) -> tuple[BoundCheck, ...]:
    """Check every sample of a run, and the `peaks` between, against each certificate that applies.

    `signals` has t, x (from the equilibrium), y, u and y_hat, and may have u_applied, sigma_hat,
    x_ref, y_ref and u_ref, each with time first. A name that ends in (t) is an envelope over time.
    """
    if not design.certified or not len(t := signals["t"]):
        return ()
    start = float(np.abs(signals["x"][0]).max())
    parts = [
        _check_part(design, t[None, rows], _sizes(signals, rows), start)
        for rows in _stretches(design, t)
    ]
    if peaks and len(peaks.edges) > 1:
        parts += _check_peaks(design, peaks, start)
    return tuple(max(alike, key=_share_used) for alike in zip(*parts, strict=True))


def _sizes(signals: Mapping[str, Array], rows: slice) -> dict[str, Array]:
    return {
        name: np.abs(signals[signal][rows] - (signals[minus][rows] if minus else 0))
        for name, (signal, minus) in SIZES.items()
        if signal in signals and (not minus or minus in signals)
    }


def _check_peaks(design: Assessed, peaks: Peaks, start: float) -> Iterator[list[BoundCheck]]:
    """A peak may lie anywhere in its span, so it is held against an envelope's highest there."""
    starts, ends = peaks.edges[:-1], peaks.edges[1:]
    for rows in _stretches(design, starts):
        sizes = {name: values[rows] for name, values in peaks.sizes.items()}
        # An envelope that rises and then falls is higher within a span than at either end.
        for count in (2, _WITHIN_SPAN):
            checks = _check_part(design, np.linspace(starts[rows], ends[rows], count), sizes, start)
            if all(check.holds for check in checks):
                break
        yield checks


def _stretches(design: Assessed, t: Array) -> list[slice]:
    """A long run is taken in parts, since each needs several times its own memory."""
    length = max(_AT_ONCE // len(design.spec.x0), len(t) // _MOST_PARTS, 1)
    return [slice(first, first + length) for first in range(0, len(t), length)]


def _share_used(check: BoundCheck) -> float:
    share = check.observed / check.bound if check.bound else 0.0 if check.holds else math.inf
    return math.inf if math.isnan(share) else share


def _check_part(
    design: Assessed, t: Array, sizes: Mapping[str, Array], start: float
) -> list[BoundCheck]:
    """Check row k of the sizes against the highest bound at the times in column k of `t`."""
    if not design.controller.baseline:
        sizes = {name: values for name, values in sizes.items() if name != "u_applied"}
    checks = {  # generators, of which only those that apply are run
        "loop": _loop(design, sizes),
        "sharp": _sharp(design, t, sizes),
        "paper": _paper(design, t, sizes, start),
    }
    return [check for name in design.guarantee.names for check in checks[name]]


def state_envelope(design: Assessed, t: Array) -> Array | None:
    """Return the least certified bound on each |x_i(t)|, len(t)×n, or None if not certified."""
    if (x_max := design.guarantee.x_max) is None:
        return None
    whole = np.tile(x_max, (len(t), 1))
    for rows in _stretches(design, t) if "sharp" in design.guarantee.names else ():
        if envelopes := sharp_envelopes(design, t[rows]):
            whole[rows] = np.minimum(whole[rows], envelopes.x)
    return whole


def broken_by_run(
    design: Assessed, signals: Mapping[str, Array], adaptive: bool
) -> Iterator[Reason]:
    """Yield the declarations that a run breaks, beyond those that the design reports."""
    bounds = design.plants.uncertainty
    if not bounds.declared or (design.certified and not design.assumed):
        return
    t, x, known = signals["t"], signals["x"], {reason.key for reason in design.uncovered}
    yield from (r for r in bounds.violations_along(t, x, signals["r"]) if r.key not in known)
    if "f" in signals and bounds.unknown is None and adaptive:
        # The recorded f also holds whatever the parameters add to the input's gain.
        added = OdePlant(design.spec, design.controller).gain - design.spec.omega
        radius, f = np.abs(x).max(axis=1), signals["f"] - added * signals["u"]
        excess = np.abs(f).max(axis=1) - (bounds.b_0 + bounds.d(float(radius.max())) * radius)
        if excess.max() > 1e-9 * (np.abs(signals["f"]).max() + np.abs(signals["u"]).max()):
            yield Reason(
                "plant.ode",
                f"at t = {t[excess.argmax()]:.6g} s the plant departs from the design model by "
                f"{excess.max():.3g} more than uncertainty.b_0 and uncertainty.d allow",
            )


def _labels(design: Assessed) -> dict[str, list[str]]:
    """Return the label of each entry of each signal that a certificate may bound."""
    plant = design.spec.plant
    own = "adaptive " if design.controller.baseline else ""
    patterns = {
        "x": ("|{0}|", plant.states),
        "u_applied": ("|{0}|", plant.inputs),
        "u": (own + "|{0}|", plant.inputs),
        "sigma_hat": ("|sigma_hat| for {0}", plant.inputs),
        "x_ref": ("|{0}_ref|", plant.states),
        "u_ref": (own + "|{0}_ref|", plant.inputs),
        "dx": ("|{0} − {0}_ref|", plant.states),
        "du": (own + "|{0} − {0}_ref|", plant.inputs),
        "y_tilde": ("|{0}_hat − {0}|", plant.outputs),
    }
    return {signal: [*map(text.format, names)] for signal, (text, names) in patterns.items()}


def _loop(design: Assessed, sizes: Mapping[str, Array]) -> Iterator[BoundCheck]:
    proved = (design.loop.box or {}) | vars(design.certificates["loop"].bounds)
    names = _labels(design)
    for signal in ("x", "u_applied", "u", "sigma_hat"):
        for k, bound in enumerate(proved.get(signal, ()) if signal in sizes else ()):
            yield _closest(names[signal][k], "loop", bound, sizes[signal][:, k])


def _paper(
    design: Assessed, t: Array, sizes: Mapping[str, Array], start: float
) -> Iterator[BoundCheck]:
    k = vars(design.ideal.bounds)
    root = math.sqrt(min(design.adaptation.gamma))
    t = t.min(axis=0)  # these envelopes only fall
    fading = start * np.exp(-k["lambda_0"] * t)
    estimation = k["kappa_y"] * start * np.exp(-k["lambda_1"] * t / 2) + k["gamma_y"] / root
    claims = (
        ("‖x‖", "x", k["rho_x"]),
        ("‖u‖", "u", k["rho_u"]),
        ("‖x_ref‖", "x_ref", k["rho_rx"]),
        ("‖u_ref‖", "u_ref", k["rho_ru"]),
        ("‖x − x_ref‖", "dx", k["rho_dx"]),
        ("‖u − u_ref‖", "du", k["rho_du"]),
        ("‖y − y_ref‖", "dy", k["rho_dy"]),
        ("‖x − x_ref‖(t)", "dx", k["upsilon_dx"] * fading + k["gamma_dx"] / root),
        ("‖y − y_ref‖(t)", "dy", k["upsilon_dy"] * fading + k["gamma_dy"] / root),
        ("‖ŷ − y‖(t)", "y_tilde", estimation),
    )
    for name, signal, bound in claims:
        if signal in sizes:
            yield _closest(name, "paper", bound, sizes[signal].max(axis=1))


def _sharp(design: Assessed, t: Array, sizes: Mapping[str, Array]) -> Iterator[BoundCheck]:
    envelopes, sharp = sharp_envelopes(design, t.ravel()), vars(design.ideal.sharp)
    for signal, names in _labels(design).items():
        if signal not in sizes or signal == "sigma_hat":
            continue
        if (envelope := getattr(envelopes, signal, None)) is not None:
            envelope = envelope.reshape(*t.shape, -1).max(axis=0)
        for k, bound in enumerate(sharp[f"{signal}_max"]):
            name, observed = names[k], sizes[signal][:, k]
            yield _closest(name, "sharp", bound, observed)
            if envelope is not None:
                yield _closest(f"{name}(t)", "sharp", envelope[:, k], observed)


def _closest(name: str, source: Name, bound: float | Array, observed: Array) -> BoundCheck:
    bounds = np.broadcast_to(bound, observed.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        used = np.where(observed == 0, 0.0, observed / bounds)
    # argmax stops at a NaN, so a run that has blown up fails.
    k = int(np.argmax(used))
    return BoundCheck(name, source, float(bounds[k]), float(observed[k]), bool(used[k] <= 1))
