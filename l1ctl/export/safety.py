"""Whether the sampled loop, as simulated, is fit to export."""

from l1ctl.errors import ExportError
from l1ctl.sim.simulate import Run

_OVERLOAD = 2.0


def check_run(run: Run) -> list[str]:
    """The warnings on a `sampled_run`. Raises ExportError where it diverged."""
    # The projection can bound an unstable loop, at sizes where the substeps mean nothing.
    if run.failure or run.substep_load > _OVERLOAD:
        cause = run.diagnosis or "its signals far outgrew what the substeps can follow."
        raise ExportError(
            f"the sampled simulation diverged, so nothing was written: {cause} Shorten the sample "
            "time (`l1ctl margin` finds the longest that is stable), or raise controller.substeps."
        )
    return list(run.warnings)


def replay_notes(run: Run) -> list[str]:
    if run.signals["u"].any():
        return []
    return ["u stays at zero, so the replay tests nothing. Give a reference or an x0."]
