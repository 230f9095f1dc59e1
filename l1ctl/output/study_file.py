"""The file of a finished sweep."""

import json
from pathlib import Path

from l1ctl.output import hdf5
from l1ctl.output.data import to_json
from l1ctl.study.sweep.result import SavedStudy


def save_study(study: SavedStudy, path: Path) -> Path:
    plan = {
        key: getattr(study, key) for key in ("name", "axes", "samples", "seed", "keys", "channels")
    }
    datasets = {
        "spec": study.spec,
        "plan": to_json(plan, indent=None),
        "chosen": to_json(study.chosen, indent=None),
        **{f"rows/{name}": values for name, values in study.columns.items()},
        **{f"envelope/{name}": values for name, values in study.envelope.items()},
    }
    return hdf5.save(path, "study", {}, datasets)


def load_study(path: Path) -> SavedStudy:
    with hdf5.opened(path, "study") as file:
        chosen = json.loads(hdf5.text(file, "chosen")) if "chosen" in file else {}
        return SavedStudy(
            chosen={int(row): values for row, values in chosen.items()},
            spec=hdf5.text(file, "spec"),
            columns=hdf5.arrays(file["rows"]),
            envelope=hdf5.arrays(file.get("envelope")),
            **json.loads(hdf5.text(file, "plan")),
        )
