import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks, dsp
from corrflow.workbench.settings import format_value, parse_value, split_settings, take_arguments

FINITE = {"allow_nan": False, "allow_infinity": False}


@given(st.floats(**FINITE) | st.complex_numbers(**FINITE) | st.integers(-(2**62), 2**62))
def test_a_number_survives_as_text(value):
    assert parse_value(blocks.Gain.k, format_value(blocks.Gain.k, value)) == value


@pytest.mark.parametrize(
    ("parameter", "value"),
    [
        (blocks.CMCC.step, "auto"),
        (blocks.CMCC.frozen, True),
        (blocks.CMCC.max_norm, None),
        (blocks.TimeScope.trigger, "off"),
        (blocks.NoiseSource.law, dsp.noise.AlphaStable(1.5, 0.1, 1 / 3)),
        (blocks.Combine.weights, np.array([1 / 3, 2j])),
    ],
)
def test_other_values_survive_as_text(parameter, value):
    assert np.array_equal(parse_value(parameter, format_value(parameter, value)), value)


def test_a_constraint_has_no_text():
    assert format_value(blocks.CMCC.constraint, dsp.Constraint.linear_phase(3)) is None


def test_text_is_never_run_as_code():
    assert parse_value(blocks.Gain.k, "print(1)") == "print(1)"


def test_arguments_are_read_by_their_defaults_and_the_last_value_wins():
    law = dsp.noise.Gaussian()

    def build(label: str, taps=4, angles=(1.0,), names=("a",), noise=law, mode="fast", loud=False, gain=1.0):
        pass

    lines = ["label=007", "taps=2", "TAPS=1e3", "angles=-5", "names=b, c", "noise=cauchy(2)", "mode=off", "loud=yes"]
    values, rest = take_arguments(build, split_settings([*lines, "gain=1+2j", "CMCC.step=a=b"]))
    assert values == {
        "label": "007",
        "taps": 1000,
        "angles": [-5],
        "names": ["b", "c"],
        "noise": dsp.noise.Cauchy(2),
        "mode": "off",
        "loud": True,
        "gain": 1 + 2j,
    }
    assert type(values["taps"]) is int
    assert rest == {"CMCC.step": "a=b"}


def test_a_list_of_filters_may_name_a_class_in_a_file():
    values, _ = take_arguments(lambda filters=("clms",): None, {"filters": "cmcc,mine.py:Huber"})
    assert values == {"filters": ["cmcc", "mine.py:Huber"]}
