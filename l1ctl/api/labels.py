"""The names that signals have in python-control."""

from l1ctl.spec.model import Spec


def indexed(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def signal_labels(spec: Spec) -> dict[str, list[str]]:
    """The labels of x, y, u and r: the spec's own names, or python-control's x[0], x[1], …

    Its own are used where the spec gives them, and they cannot mislead `control.interconnect`.
    """
    plant = spec.plant
    labels = {"r": indexed("r", spec.m_r)}
    for letter, key in {"y": "outputs", "u": "inputs", "x": "states"}.items():
        names = list(getattr(plant, key))
        taken = {"r"} if letter == "x" else {"r"}.union(*labels.values())
        given = key in spec.document["plant"] or (letter == "x" and plant.ode is not None)
        usable = all(map(str.isidentifier, names))
        own = given and usable and taken.isdisjoint(names)
        labels[letter] = names if own else indexed(letter, len(names))
    return labels
