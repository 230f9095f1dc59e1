"""Whether the sampled loop, as simulated, is fit to export."""

from l1ctl.certify.assess import Assessed
from l1ctl.design.warnings import design_warnings
from l1ctl.errors import ExportError
from l1ctl.export.replay import sampled_run
from l1ctl.sim.kernel import Watch
from l1ctl.sim.simulate import Run, simulate

_OVERLOAD = 2.0


def checked_run(design: Assessed, strict: bool, watch: Watch | None) -> tuple[Run, list[str]]:
    """The `sampled_run`, and the warnings on it.

    Raises ExportError where it diverges, and if `strict` wherever it does not settle.
    """
    run = judged = sampled_run(design, watch)
    t_end, reached = design.spec.simulation.t_end or 0.0, run.design.spec.simulation.t_end or 0.0
    partial = reached < t_end * (1 - 1e-9)
    if strict and partial and not run.failure:
        judged, partial = simulate(design, watch=watch), False
    _refuse_divergence(judged)
    warnings = list(
        dict.fromkeys([*(text for _, text in design_warnings(design)), *judged.warnings])
    )
    if partial:
        warnings.append(
            f"only the first {reached:.4g} s of the spec's {t_end:.4g} s were simulated. "
            "With --strict, all of it is."
        )
    if judged.behaviour != "settles":
        verdict = (
            f"the sampled loop does not settle in simulation: it {judged.behaviour}. "
            f"Likely cause: {judged.likely_cause}"
        )
        if strict:
            raise ExportError(f"{verdict} Nothing was written.")
        warnings.insert(0, verdict)
    return run, warnings


def _refuse_divergence(run: Run) -> None:
    # The projection can bound an unstable loop, at sizes where the substeps mean nothing.
    if not run.failure and (run.substep_load <= _OVERLOAD or run.behaviour == "settles"):
        return
    found = run.diagnosis or "its signals far outgrew what the substeps can follow."
    is_said = run.failure == "unstable" and run.too_few_substeps  # by the diagnosis
    if run.likely_cause and not is_said:
        found += f" Likely cause: {run.likely_cause}"
    raise ExportError(f"the sampled simulation diverged, so nothing was written: {found}")


def replay_notes(run: Run) -> list[str]:
    if run.signals["u"].any():
        return []
    return ["u stays at zero, so the replay tests nothing. Give a reference or an x0."]
