"""Where the tests find specs and published plants."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SPECS = ROOT / "specs"
PLANTS = Path(os.environ.get("L1CTL_PLANTS", ROOT / "plants"))


def published_plant(name):
    """A, B and C of a published model, which the project does not ship."""
    path = PLANTS / f"{name}.json"
    if not path.exists():
        pytest.skip(f"the published model {name} is not in the folder L1CTL_PLANTS")
    model = json.loads(path.read_text())
    return {key: model[key] for key in "ABC"}
