from dataclasses import field, make_dataclass, replace

import numpy as np
import pytest
from locations import SPECS

from l1ctl.certify.result import Certificate, Reason, SignalBounds, guarantee
from l1ctl.defaults.choose import design
from l1ctl.spec.load import load_spec


def grown(record, value):
    """The record as a later release might have it, with one more field."""
    extra = [("backlash", object, field(default=None))]
    kind = make_dataclass("Grown", extra, bases=(type(record),), frozen=True, eq=False)
    return kind(**vars(record), backlash=value)


@pytest.fixture(scope="module")
def mild():
    return load_spec(SPECS / "mild.yaml")


@pytest.mark.parametrize("record", ["effects", "uncertainty", "plant", "gains", "adaptation"])
@pytest.mark.parametrize("value", [0.1, np.array([0.0, np.inf]), "on", (0, object())])
def test_an_unknown_feature_is_not_certified(mild, record, value):
    found = design(replace(mild, **{record: grown(getattr(mild, record), value)}))
    section = "controller" if record in ("gains", "adaptation") else record
    assert not found.certified and found.guarantee.x_max is None
    assert [reason.key for reason in found.reasons] == [f"{section}.backlash"]


def test_an_unknown_part_of_the_law_is_not_certified(mild):
    found = design(mild)
    assert found.certified
    assert not replace(found, controller=grown(found.controller, np.eye(2))).certified


def test_an_unknown_choice_is_not_certified(mild):
    found = design(mild)
    found = replace(found, spec=replace(found.spec, plant=replace(mild.plant, feedback="fuzzy")))
    assert not found.certified and "plant.feedback: fuzzy" in found.why_not_certified


@pytest.mark.parametrize("value", [None, 0.0, np.zeros(2), np.full(2, np.inf)])
def test_a_feature_that_is_off_changes_nothing(mild, value):
    assert design(replace(mild, effects=grown(mild.effects, value))).certified


def test_the_guarantee_takes_each_entry_from_a_certificate_that_applies():
    def certificate(name, x, uncovered=()):
        return Certificate(name, SignalBounds(*[np.array(x)] * 3), (), (), uncovered, ())

    paper, sharp = certificate("paper", [4, 4]), certificate("sharp", [5, 1])
    both = guarantee([sharp, paper])
    assert (both.by, both.also, both.x_max.tolist()) == ("paper", ("sharp",), [4, 1])
    beyond = replace(sharp, uncovered=(Reason("effects.noise", "noise"),))
    assert guarantee([beyond, paper]).x_max.tolist() == [4, 4]
    assert not guarantee([beyond]).certified
