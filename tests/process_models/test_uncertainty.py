import numpy as np
from pytest import approx

from process_models.uncertainty import Uncertainty


def test_causes_add_up_to_a_covariance_in_the_parameters_units():
    uncertainty = Uncertainty(({"b": 0.1}, {"a": 0.5, "b": -0.2}))
    loadings = uncertainty.loadings({"a": 2.0, "b": 10.0, "c": 7.0})
    assert uncertainty.names == ["a", "b"]
    assert loadings @ loadings.T == approx(np.array([[1, -2], [-2, 5]]))


def test_no_causes_give_an_empty_matrix():
    assert Uncertainty().loadings({"a": 1.0}).shape == (0, 0)
