"""The operating point that the estimates work from. It is zero until the law is engaged.

    η̂ = ω̂ (u_z − u_z0) + θ̂ ‖x̂_g − x̂_g0‖ + η_0 + (1 + widening) σ̂

Far from the equilibrium, the regressors themselves would make ω̂ and θ̂ oscillate too fast for a
sampled law, and the load could lie outside σ̂'s set. In an add-on, `bias` adds to the baseline's
command on its way into the filter, which then leaves that much of the load to the baseline.
"""

from collections.abc import Mapping

from l1ctl.law.equations import Equations, Shapes, Vector

ORIGIN = "origin"  # the law's input that holds all the parts


def origin_sizes(shapes: Shapes) -> dict[str, int]:
    """The size of each part, given the shapes of the law's constants."""
    (n, _), (m, n_z) = shapes["H"], shapes["C_z"]
    return {"u_z": m, "x_g": n + n_z, "eta": m, "widening": m, "bias": m * ("B_b" in shapes)}


def origin_parts(eq: Equations, signals: Mapping[str, Vector]) -> dict[str, list]:
    """The entries of each part. They are zeros for a law that is never engaged."""
    entries = iter(signals.get(ORIGIN, ()))
    sizes = origin_sizes(eq.shapes)
    return {part: [next(entries, 0) for _ in range(size)] for part, size in sizes.items()}
