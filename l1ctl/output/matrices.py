"""The design's matrices for MATLAB and NumPy."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from l1ctl.certify.assess import Assessed
from l1ctl.output.data import design_matrices
from l1ctl.output.files import write_whole


def write_matrices(design: Assessed, folder: Path) -> list[Path]:
    arrays: dict[str, Any] = {
        k: np.asarray(v, dtype=float) for k, v in design_matrices(design).items()
    }
    mat, npz = io.BytesIO(), io.BytesIO()
    scipy.io.savemat(mat, arrays)
    np.savez(npz, **arrays)
    images = {"design.mat": mat, "design.npz": npz}
    return [write_whole(folder / name, image.getvalue()) for name, image in images.items()]
