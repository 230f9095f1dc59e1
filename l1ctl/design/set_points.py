"""A reference that was probably meant in the plant's own units."""

from collections.abc import Iterator

import numpy as np

from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, parameter_values
from l1ctl.spec.labels import output_labels

# As multiples of an output's value at rest, these are likelier set points than changes.
_ALIKE = (0.6, 3.0)


def absolute_looking(design: Design) -> Iterator[str]:
    """A warning for each such entry of r, unless the spec says which it means."""
    spec, c = design.spec, design.controller
    if "absolute" in spec.document["plant"] or "reference" in spec.chosen or not spec.plant.ode:
        return
    t = np.linspace(0, spec.simulation.t_end or 0, 65)
    values, y_e = parameter_values(spec.parameters) | {TIME: t}, c.C_m @ spec.plant.x_e
    for j, entry in enumerate(spec.reference or ()):
        r = np.nan_to_num(evaluate(entry, values) + 0 * t)
        peak = r[np.abs(r).argmax()]
        for i in np.flatnonzero(np.isclose(c.dc_gain[:, j], 1, atol=0.05) & (y_e != 0)):
            if _ALIKE[0] <= peak / y_e[i] <= _ALIKE[1]:
                yield (
                    f"the reference is measured from the equilibrium, where "
                    f"{output_labels(spec)[i]} is {y_e[i]:.6g}, so r = {peak:.6g} asks for "
                    f"{y_e[i] + peak:.6g}. If you mean {peak:.6g}, set plant.absolute to true; "
                    "false keeps this meaning, with no warning."
                )
