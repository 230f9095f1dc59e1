"""Gaussian noise with no stated bound is taken to stay within three standard deviations."""

import pytest

from l1ctl.certify.hardware import assumed_noise
from l1ctl.defaults.choose import design
from l1ctl.spec.load import spec_from_mapping


def designed(**hardware):
    plant = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 0], [0, 1]]}
    spec = {"plant": plant, "uncertainty": {"omega_range": [1, 1]}, "hardware": hardware}
    return design(spec_from_mapping(spec))


def test_a_stated_bound_is_kept_and_a_missing_one_is_three_deviations():
    made = designed(noise=[0.01, 0.02], noise_bound=[0.5, float("inf")], quantization=0.002)
    assert made.diagram.sensor_errors == pytest.approx([0.501, 0.061])
    assert "three standard deviations" in assumed_noise(made.spec)[0]
    assert not made.certified


def test_nothing_is_assumed_of_bounded_noise():
    assert assumed_noise(designed(noise=0.01, noise_bound=0.02).spec) == ()
