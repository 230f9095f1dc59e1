"""What signals are called in plots and reports, and how names are listed."""

from collections.abc import Sequence

import numpy as np

from l1ctl.spec.model import Spec


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def output_labels(spec: Spec) -> list[str]:
    """The outputs' names. One that has none, and is a state, goes by the name of that state."""
    plant, written = spec.plant, spec.document["plant"]
    # The states of a transfer function mean nothing to whoever wrote it.
    if "outputs" in written or ("tf" in written and "states" not in written):
        return list(plant.outputs)
    return [
        plant.states[int(row.argmax())] if np.count_nonzero(row) == 1 and row.max() == 1 else name
        for name, row in zip(plant.outputs, plant.C, strict=True)
    ]
