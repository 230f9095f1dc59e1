"""Random certified designs, each for a class of f and r that its parameters can roam.

With the clock w(t) = a·zigzag(t) + e·sin(h t + φ), s = k·x and ψ = s + q s|s|, every input has

    r = r_max sign(w),    f = (b_0 + g |ψ|) sat(w) + (1 − g) ψ

each with a clock of its own. The zigzag has slope ±1 and changes sign at SWITCHES given times.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.families import forced_family, slowest_decay
from l1ctl.defaults.choose import design
from l1ctl.design.gains import controller_rate
from l1ctl.errors import DesignError
from l1ctl.sim.stiffness import fastest_mode
from l1ctl.spec.load import spec_from_mapping

SWITCHES = 6
LATEST = 1000.0  # no switch lies further than this from t = 0
_RADIANS = 0.4  # of the fastest expected motion, between two samples
_SAMPLES = 1000, 8000
_ATTEMPTS = 300
_DECAYS = 1, 8  # the length of a run, in time constants of the slowest mode

Document = dict[str, Any]


@dataclass(frozen=True)
class Shape:
    """The structure of a random plant. Loops of one shape share a compiled kernel."""

    degrees: tuple[int, ...]  # the relative degree of each input
    zeros: int
    spare_outputs: int
    feedback: bool


@dataclass(frozen=True)
class Limits:
    """The class: ‖k‖₁ ≤ slope, |dw/dt| ≤ rate in f, and the other letters of the formulas above."""

    r_max: float
    b_0: float
    slope: float
    rate: float
    q: float
    g: float
    declared: bool  # or else derived from the expressions, over the ranges of the parameters


@dataclass(frozen=True)
class Target:
    design: Assessed
    limits: Limits


def random_target(rng: np.random.Generator, shape: Shape, paper: bool) -> Target:
    """A design that the sharp certificate holds for and, with `paper`, the paper's theorem too."""
    # Γ_min is within reach only for a weak f and, at a higher relative degree, a slow filter.
    size = 0.2 ** max(shape.degrees) if paper else 1.0
    pace = 0.25 ** (max(shape.degrees) - 1) if paper else 1.0
    for _ in range(_ATTEMPTS):
        limits = _limits(rng, size)
        document = _document(rng, shape, limits, size, pace)
        try:
            assessed = (_for_paper if paper else _for_sharp)(rng, document)
            if assessed and (grid := _grid(assessed)):
                return Target(_designed(document | {"simulation": grid}), limits)
        except DesignError:  # the random plant or filter came out unstable
            continue
    raise RuntimeError(f"none of {_ATTEMPTS} random designs was certified for {shape}")


def _designed(document: Document, **controller: Any) -> Assessed:
    document["controller"] |= controller
    return design(spec_from_mapping(document))


def _for_sharp(rng: np.random.Generator, document: Document) -> Assessed | None:
    """A design with low gains and the least certified set for σ̂, so that the projection acts."""
    gamma = [spread(rng, 3, 3000) for _ in range(3)]
    theta_max = sometimes(rng, spread(rng, 0.01, 1))
    assessed = _designed(document, gamma=gamma, theta_max=theta_max, sigma_max=1e-3)
    for _ in range(4):
        needed = assessed.ideal.sharp.sigma_needed
        if needed is None or assessed.ideal.sharp.certified:
            break
        assessed = _designed(document, sigma_max=1.02 * needed)
    return assessed if assessed.ideal.sharp.certified else None


def _for_paper(rng: np.random.Generator, document: Document) -> Assessed | None:
    """A design with the default sets, a Q that meets the condition on α, and Γ just above Γ_min."""
    assessed = _designed(document)
    c, coupling = assessed.controller, assessed.ideal.bounds.alpha_phi
    if coupling is None or assessed.ideal.bounds.rho_r is None:
        return None
    weight = max(1.0, coupling / c.alpha) * spread(rng, 1, 100)
    assessed = _designed(document, Q=(c.Q * weight).tolist())
    size = assessed.ideal.bounds.radius
    assessed = _designed(document, gamma_bar=size * spread(rng, 1, 30))
    least = assessed.ideal.bounds.gamma_min
    if least is None:
        return None
    assessed = _designed(document, gamma=(least * rng.permutation([1.001, 1.2, 2])).tolist())
    return assessed if assessed.ideal.paper and assessed.ideal.sharp.certified else None


def _grid(assessed: Assessed) -> dict[str, float] | None:
    """Samples that resolve the fastest motion, or None where a run would take too many."""
    decay = slowest_decay(forced_family(assessed.controller), assessed.adaptation.omega_range)
    interval = _RADIANS / max(controller_rate(assessed), fastest_mode(assessed))
    shortest, longest = (count / decay for count in _DECAYS)
    interval = min(interval, longest / _SAMPLES[0])
    t_end = interval * min(round(longest / interval), _SAMPLES[1])
    if not shortest <= t_end <= LATEST:
        return None
    return {"t_end": t_end, "output_dt": interval, "dt": interval / 2}


def _limits(rng: np.random.Generator, size: float) -> Limits:
    return Limits(
        r_max=spread(rng, 0.05, 2) * (rng.random() > 0.1),
        b_0=sometimes(rng, spread(rng, 0.02, 2)),
        slope=size * sometimes(rng, spread(rng, 0.01, 1)),
        rate=spread(rng, 0.5, 30),
        q=size * sometimes(rng, spread(rng, 0.01, 1)),
        g=float(rng.integers(2)),
        declared=bool(rng.integers(2)),
    )


def _document(
    rng: np.random.Generator, shape: Shape, limits: Limits, size: float, pace: float
) -> Document:
    A, B, C = random_plant(rng, shape)
    n, m = B.shape
    plant: Document = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
    if shape.feedback:
        K = size * rng.normal(size=(m, n)) * spread(rng, 0.02, 0.5) / n
        plant |= {"A": (A + B @ K).tolist(), "K": K.tolist()}
        plant["feedback"] = str(rng.choice(["baseline", "adaptive"]))
    low = spread(rng, 0.4, 1.5)
    high = low * (1 + sometimes(rng, spread(rng, 0.1, 1.5)))
    gains, lags = [pace * spread(rng, 2, 12) / low for _ in range(m)], max(shape.degrees) - 1
    D = [f"{k}/(s*(s/{k * high * lags * spread(rng, 1, 4)} + 1)^{lags})" for k in gains]
    parameters, uncertainty, reference = _class(limits, n, m)
    rho_0 = pace * spread(rng, 0.01, 1) * (rng.random() > 0.3) * (limits.r_max or 1)
    return {
        "parameters": parameters,
        "plant": plant,
        "uncertainty": uncertainty | {"omega_range": [low, high], "rho_0": rho_0},
        "filter": {"D": D if lags else [f"{k}/s" for k in gains], "Z_pole": spread(rng, 1, 6)},
        "controller": {
            "K_g": (_rotation(rng, m) * rng.uniform(0.5, 2, m)).tolist(),
            "alpha": pace * spread(rng, 2, 40),
            "y0_known": bool(rng.integers(2)),
        },
        "reference": reference,
    }


def clock(name: str, rate: float, ranges: dict[str, float]) -> str:
    """The text of w(t). The reach of each of its parameters is added to `ranges`."""

    def free(part: str, reach: float) -> str:
        ranges[f"{name}_{part}"] = reach
        return f"{name}_{part}"

    zigzag = f"{free(f't{SWITCHES - 1}', LATEST)} - t"
    for k in reversed(range(SWITCHES - 1)):
        time = free(f"t{k}", LATEST)
        zigzag = f"max({time} - t, {zigzag})" if k % 2 else f"min(t - {time}, {zigzag})"
    angle = f"{free('h', rate)}*t + {free('phase', math.pi)}"
    return f"{free('a', rate)}*{zigzag} + {free('e', 1)}*sin({angle})"


def _class(limits: Limits, n: int, m: int) -> tuple[Document, Document, list[str]]:
    """The sections `parameters`, `uncertainty` and `reference`."""
    ranges: dict[str, float] = {}

    def free(name: str, reach: float) -> str:
        ranges[name] = reach
        return name

    f = []
    for i in range(m):
        s = " + ".join(f"{free(f'k{i}_{j}', limits.slope / n)}*x{j + 1}" for j in range(n))
        psi = f"(({s})*(1 + q*abs({s})))"
        f.append(f"(b_0 + g*abs({psi}))*sat({clock(f'f{i}', limits.rate, ranges)}) + (1 - g)*{psi}")
    reference = [f"r_max*sign({clock(f'r{i}', limits.rate, ranges)})" for i in range(m)]
    fixed = {key: getattr(limits, key) for key in ("r_max", "b_0", "q", "g")}
    if limits.declared:
        slope, rate = limits.slope, limits.rate
        bounds = {
            "r_max": "r_max",
            "b_0": "b_0",
            "d": f"{slope}*(1 + 2*q*{slope}*delta)",
            "b": f"{rate}*(b_0 + g*{slope}*delta*(1 + q*{slope}*delta))",
        }
    else:
        bounds = {"parameter_ranges": {name: [-reach, reach] for name, reach in ranges.items()}}
    return fixed | dict.fromkeys(ranges, 0.0), {"f": f, **bounds}, reference


def random_plant(rng: np.random.Generator, shape: Shape) -> tuple[Array, Array, Array]:
    """Weakly coupled chains of integrators with stable zero dynamics, in mixed coordinates."""
    ends = np.cumsum(shape.degrees)
    heads, k, m = ends - shape.degrees, ends[-1], len(ends)
    chains = [np.eye(degree, k=1) for degree in shape.degrees]
    for chain in chains:
        poles = -rng.uniform(0.7, 4, len(chain)).astype(complex)
        if len(chain) > 1 and rng.integers(2):
            poles[:2] = -rng.uniform(0.3, 1) + np.array([1j, -1j]) * rng.uniform(1, 4)
        chain[-1] = -np.poly(poles).real[:0:-1]
    A = block_diag(*chains, np.diag(-rng.uniform(0.7, 4, shape.zeros)))
    n = len(A)
    A[k:, heads] = rng.uniform(0.5, 2, (n - k, m))
    A[ends - 1] += 0.3 * rng.normal(size=(m, n))
    # A spare output sees only states that no input reaches sooner than it reaches a head.
    spare = np.zeros((shape.spare_outputs, n))
    spare[:, [*heads, *range(k, n)]] = rng.normal(size=(len(spare), m + n - k))
    B, C = np.eye(n)[:, ends - 1], np.vstack([np.eye(n)[heads], spare])
    S, U = (_rotation(rng, size) * rng.uniform(0.5, 2, size) for size in (n, m))
    return np.linalg.solve(S, A @ S), np.linalg.solve(S, B @ U), C @ S


def _rotation(rng: np.random.Generator, size: int) -> Array:
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def sometimes(rng: np.random.Generator, value: float) -> float:
    """The value, or in one case out of four exactly zero."""
    return value if rng.random() > 0.25 else 0.0
