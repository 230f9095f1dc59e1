"""What is proved short of a certificate: "The envelope" in docs/guides/certificates.md."""

from collections.abc import Iterator

import numpy as np

from l1ctl.certify.hardware import assumed_noise
from l1ctl.certify.loop.advice import place, why_no_box
from l1ctl.certify.loop.box import Limit, limits, sigma_needed
from l1ctl.certify.loop.certificate import LoopProof
from l1ctl.certify.loop.largest_share import LEAST, Outcome, ShareSearch
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.plant import split_plant
from l1ctl.certify.loop.search import Failure
from l1ctl.certify.loop.signals import disturbances_in, starts_away_from_zero
from l1ctl.certify.result import Envelope, Reason
from l1ctl.design.numbers import rounded_down
from l1ctl.expr.symbols import parameter
from l1ctl.spec.labels import listed

_LIMIT_NAMES = {"saturation": "saturation", "rate_limit": "rate limit"}
_NEAR = 0.8  # a limit of which the box takes this much is what stops the share from growing


def loop_envelope(proof: LoopProof) -> Envelope:
    """Return the largest share that the loop certificate proves, or why there is none."""
    problem = proof.problem
    if obstacle := problem.obstacle or next(proof.beyond(), None):
        return Envelope(0.0, why=obstacle)
    if proof.box is not None and not any(
        (*proof.reached_limits(proof.box), *proof.wrong_turns(proof.box))
    ):
        return _proved(proof, proof.box, 1.0, (), None)
    ways, search = _ways(proof), ShareSearch(proof, of_factors=False)
    outcome = search.run()
    if not outcome.share and "factor" in ways and not problem.stated.declared:
        search = ShareSearch(proof, of_factors=True)
        outcome = search.run()
    if outcome.box is None:
        return Envelope(0.0, why=_why_none(proof, search, outcome))
    scaled = tuple(_scaled_words(proof, outcome.share, ways, search.of_factors))
    why = _why_no_more(proof, outcome.box, outcome.share) if outcome.share < 1 else None
    return _proved(proof, outcome.box, outcome.share, scaled if outcome.share < 1 else (), why)


def on_trust_words(keys: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"the declared {key} holds, which was sampled but not proved" for key in keys)


def _ways(proof: LoopProof) -> set[str]:
    """Return the ways in which the plant's terms depend on t alone: `added`, or as a `factor`."""
    terms = split_plant(proof.problem.stated, None).residuals.terms
    return set().union(*(disturbances_in(term.g, frozenset(term.z)) for term in terms))


def _proved(
    proof: LoopProof, box: Signals, share: float, scaled: tuple[str, ...], why: Reason | None
) -> Envelope:
    if broken := proof.broken_declarations(box):
        return Envelope(0.0, why=broken[0])
    bounds, plants = proof.signal_bounds(box), proof.plants
    covers = (text for text in proof.covered() if share == 1 or text not in plants.size_words)
    return Envelope(
        scale=share,
        x_max=bounds.x,
        u_max=bounds.u,
        u_applied_max=bounds.u_applied,
        r_max=share * plants.uncertainty.r_max,
        rho_0=share * plants.rho_0,
        scaled=scaled,
        covers=tuple(covers),
        assumes=(*assumed_noise(proof.design.spec), *on_trust_words(proof.on_trust(box))),
        why=why,
    )


def _scaled_words(
    proof: LoopProof, share: float, ways: set[str], of_factors: bool
) -> Iterator[str]:
    """Yield each thing that is scaled, in the plant's units where it has any."""

    def of_your(sizes: list[float]) -> str:
        sizes = sizes[:1] if len(set(sizes)) == 1 else sizes
        part = ", ".join(f"{rounded_down(share * size) if size else 0:g}" for size in sizes)
        whole = ", ".join(f"{size:.4g}" for size in sizes)
        return f"{part} of your {whole}" if len(sizes) == 1 else f"[{part}] of your [{whole}]"

    plants, declared = proof.plants, proof.problem.stated.declared
    if np.any(plants.uncertainty.r_max):
        origin = " from the equilibrium" * plants.is_absolute
        yield f"references up to ±{of_your(plants.uncertainty.r_max.tolist())}{origin}"
    if plants.rho_0:
        yield f"starts up to {of_your([plants.rho_0])}"
    if declared and declared.b_0:
        yield f"‖f(0, t)‖ up to {of_your([declared.b_0])}"
    changes = ["the disturbances"] * ("added" in ways)
    changes += ["the plant's changes in time"] * of_factors
    if changes:
        origin = " (in an ODE or a nonlinear term, of their changes from t = 0)"
        yield f"{100 * share:.3g}% of {listed(changes)}" + origin * _starts_disturbed(proof)


def _starts_disturbed(proof: LoopProof) -> bool:
    """Whether a share of a disturbance differs from a share of its change since t = 0."""
    stated = proof.problem.stated
    ranges = tuple((parameter(name), *ends) for name, ends in stated.spans.items())
    terms = split_plant(stated, None).residuals.terms
    return any(starts_away_from_zero(term.g, frozenset(term.z), ranges) for term in terms)


def _why_no_more(proof: LoopProof, box: Signals, share: float) -> Reason:
    limit, sigma_max = _nearest_limit(proof, box), proof.design.adaptation.sigma_max
    use = limit.use if limit else 0.0
    if sigma_needed(box) > max(use, _NEAR) * sigma_max:
        return Reason("controller.sigma_max", "σ̂ may reach controller.sigma_max")
    if limit and use > _NEAR:
        return Reason(proof.limit_key(limit), f"{_named(proof, limit)} may be reached")
    if proof.wrong_turns({"x": box["x"] / _NEAR}, share):
        return Reason("plant.wrap", "an angle may be unwrapped by a wrong turn")
    key = "plant.ode" if proof.problem.stated.rates else "uncertainty.f"
    return Reason(key, "the proof finds no bound")


def _why_none(proof: LoopProof, search: ShareSearch, outcome: Outcome) -> Reason:
    region, sets, problem = outcome.worst, proof.design.adaptation, proof.problem
    at = place(problem, region.search, region.low)
    box = search.box(region, LEAST, proved=True)
    if box is None and outcome.is_cut_short:
        text = "the ranges would have to be cut into more parts than the proof takes"
        return Reason("uncertainty.parameter_ranges", f"{text}; it stopped {at}")
    if box is None:
        ends = (omega for omega in region.search.ends if not region.search.response(omega))
        omega = next(ends, None)
        failure = Failure("unstable" if omega else "point", omega or region.low, region.search)
        return why_no_box(problem, sets, failure, is_least=True)
    if turns := proof.wrong_turns(box, LEAST):
        return turns[0]
    effects, limit = proof.design.spec.effects, _nearest_limit(proof, box)
    if limit is None or limit.use <= 1:
        text = f"σ̂ may reach controller.sigma_max {at}, however small the reference is"
        return Reason("controller.sigma_max", text)
    causes = ["the sensors' worst error"] * bool(problem.setting.diagram.sensor_errors.any())
    rest = region.search.plant
    if rest.pushes[:, rest.constants - 1].any() or not causes:
        causes.append("what the plant needs to stay at rest")
    text = f"with no reference at all, {listed(causes)} may reach {_named(proof, limit)} {at}"
    return Reason("hardware.noise" if effects.is_noisy else proof.limit_key(limit), text)


def _nearest_limit(proof: LoopProof, box: Signals) -> Limit | None:
    return max(limits(proof.problem.setting, box), key=lambda limit: limit.use, default=None)


def _named(proof: LoopProof, limit: Limit) -> str:
    return f"the {_LIMIT_NAMES[limit.name]} of {proof.design.spec.plant.inputs[limit.input]}"
