"""Arithmetic that fails during a design, as an error that names the likely key."""

import contextlib
from collections.abc import Iterator

import numpy as np

from l1ctl.errors import DesignError
from l1ctl.spec.model import Spec


@contextlib.contextmanager
def well_conditioned(spec: Spec) -> Iterator[None]:
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            if spec.gains.K_g is not None:
                np.square(spec.gains.K_g)  # the design only passes it on, to norms that overflow
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise DesignError(
            f"the design is too ill-conditioned for double precision{_largest(spec)}. Choose units "
            "that make the states, inputs and outputs of order one, keep fast and slow states "
            "apart, or leave the fastest modes out of the model."
        ) from error


def _largest(spec: Spec) -> str:
    """A clause that names the key with the largest number, if that stands out."""
    plant = {name: getattr(spec.plant, name) for name in ("A", "A_m", "B", "C", "K", "poles")}
    given = {f"plant.{name}": value for name, value in plant.items()}
    if "tf" in spec.document["plant"]:
        given = {"plant.tf": spec.plant.A}
    given |= {f"controller.{name}": value for name, value in vars(spec.gains).items()}
    given["uncertainty.omega_range"] = spec.uncertainty.omega_range
    size, key = max((float(np.abs(v).max()), key) for key, v in given.items() if v is not None)
    return f": {key} reaches {size:.3g}" if size > 1e8 else ""
