"""A run held against every bound that applies to it."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.result import Name, Reason
from l1ctl.certify.sharp.envelopes import sharp_envelopes
from l1ctl.certify.uncertainty.matched import OdePlant

_AT_ONCE, _MOST_PARTS = 10_000, 32


@dataclass(frozen=True)
class BoundCheck:
    """A bound beside the run, at the sample where the run uses the largest part of it."""

    name: str
    certificate: Name
    bound: float
    observed: float
    holds: bool


def check_run(design: Assessed, signals: Mapping[str, Array]) -> tuple[BoundCheck, ...]:
    """Check every sample of a run against each certificate that applies.

    `signals` has t, x (from the equilibrium), y, u and y_hat, and may have u_applied, sigma_hat,
    x_ref, y_ref and u_ref, each with time first. A name that ends in (t) is an envelope over time.
    """
    if not design.certified or not len(signals["t"]):
        return ()
    start = float(np.abs(signals["x"][0]).max())
    parts = (
        _check_part(design, {name: values[rows] for name, values in signals.items()}, start)
        for rows in _stretches(design, signals["t"])
    )
    return tuple(max(alike, key=_share_used) for alike in zip(*parts, strict=True))


def _stretches(design: Assessed, t: Array) -> list[slice]:
    """A long run is taken in parts, since each needs several times its own memory."""
    length = max(_AT_ONCE // len(design.spec.x0), len(t) // _MOST_PARTS, 1)
    return [slice(first, first + length) for first in range(0, len(t), length)]


def _share_used(check: BoundCheck) -> float:
    share = check.observed / check.bound if check.bound else 0.0 if check.holds else math.inf
    return math.inf if math.isnan(share) else share


def _check_part(design: Assessed, signals: Mapping[str, Array], start: float) -> list[BoundCheck]:
    sizes = {name: np.abs(signals[name]) for name in ("x", "u")}
    sizes["y_tilde"] = np.abs(signals["y_hat"] - signals["y"])
    if "sigma_hat" in signals:
        sizes["sigma_hat"] = np.abs(signals["sigma_hat"])
    if design.controller.K_baseline.any() and "u_applied" in signals:
        sizes["u_applied"] = np.abs(signals["u_applied"])
    for name in ("x", "u", "y"):
        if f"{name}_ref" in signals:
            sizes[f"{name}_ref"] = np.abs(signals[f"{name}_ref"])
            sizes[f"d{name}"] = np.abs(signals[name] - signals[f"{name}_ref"])
    checks: dict[str, Callable[..., Iterator[BoundCheck]]] = {
        "loop": _loop,
        "sharp": _sharp,
        "paper": functools.partial(_paper, start=start),
    }
    names = design.guarantee.names
    return [check for name in names for check in checks[name](design, signals["t"], sizes)]


def state_envelope(design: Assessed, t: Array) -> Array | None:
    """The least certified bound on each |x_i(t)|, len(t)×n, or None where none covers the run."""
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
    """The declarations that a run breaks, beyond those that the design already found broken."""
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


def _claims(design: Assessed) -> dict[str, list[str]]:
    """For each signal that a certificate may bound entry by entry, what to call those bounds."""
    plant = design.spec.plant
    own = "adaptive " if design.controller.K_baseline.any() else ""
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


def _loop(design: Assessed, t: Array, sizes: Mapping[str, Array]) -> Iterator[BoundCheck]:
    proved = (design.loop.box or {}) | vars(design.certificates["loop"].bounds)
    names = _claims(design)
    for signal in ("x", "u_applied", "u", "sigma_hat"):
        for k, bound in enumerate(proved.get(signal, ()) if signal in sizes else ()):
            yield _closest(names[signal][k], "loop", bound, sizes[signal][:, k])


def _paper(
    design: Assessed, t: Array, sizes: Mapping[str, Array], start: float
) -> Iterator[BoundCheck]:
    k = vars(design.ideal.bounds)
    root = math.sqrt(min(design.adaptation.gamma))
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
    envelopes, sharp = sharp_envelopes(design, t), vars(design.ideal.sharp)
    for signal, names in _claims(design).items():
        if signal not in sizes or signal == "sigma_hat":
            continue
        envelope = getattr(envelopes, signal, None)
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
