"""The whole controller, and the user's baseline, as python-control's linear systems."""

from collections.abc import Mapping

import control

from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.law.linear_controller import LinearController


def controller_models(
    design: Design, labels: Mapping[str, list[str]]
) -> dict[str, control.StateSpace]:
    """`controller`, and `baseline` where the spec has that section. Both are sampled if it is."""
    spec, T = design.spec, design.spec.adaptation.sample_time
    substeps = controller_substeps(design, T) if T else None
    adaptations = {"controller": design.adaptation} | ({"baseline": None} if spec.baseline else {})
    systems = {}
    for name, adaptation in adaptations.items():
        start = design.adaptation.omega_start if adaptation else None
        block = LinearController(
            design.controller, adaptation, spec.hardware, T, substeps, start
        ).block
        letters = [port.removesuffix("_measured") for port in block.inputs]
        parts = [f"u_baseline[{j}]" for j in range(len(labels["u"]))]
        systems[name] = control.ss(
            *vars(block.system).values(),
            dt=T or 0,
            name=name,
            inputs=[label for letter in letters for label in labels[letter]],
            outputs=labels["u"] if adaptation else parts,
            remove_useless_states=False,
        )
    return systems
