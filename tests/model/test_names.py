"""What the names and lists that a user gives a model select."""

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.model.channels import channel_series


@pytest.fixture
def data():
    a, b, noise = np.random.default_rng(0).standard_normal((3, 3000))
    return btm.Recording({"a": a, "b": b, "ab": a + b, "x": 2 * a + 0.1 * noise}, 1.0)


def test_a_derivative_in_a_product_is_that_of_its_factor_whatever_else_is_fitted(data):
    series = btm.Model(data, "x", ["a*b", "a*b:d1"], max_delay=0).experiments[0].series
    np.testing.assert_array_equal(series[2], data["a"] * channel_series(data, "b:d1"))


def test_a_product_with_the_target_is_no_reference(data):
    with pytest.raises(btm.InputError, match="comes from the target"):
        btm.Model(data, "x", ["a"], references=["x*b"])


@pytest.mark.parametrize("argument", ["signals", "references", "notches"])
def test_a_number_in_place_of_a_list_is_named(data, argument):
    with pytest.raises(btm.InputError, match=r"0\.25"):
        btm.Model(data, "x", **{argument: 0.25})


def test_one_name_is_not_taken_for_its_letters(data):
    assert data.select("ab").names == ["ab"]
