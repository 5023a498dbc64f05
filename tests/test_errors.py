"""Arguments of the wrong kind are refused by name."""

import numpy as np
import pytest

import aposteriori_elasticity as ae
from tests.adaptivity.runs import bracket


@pytest.mark.parametrize("value", [(0, 1), np.array([0, 1]), 50, "false"])
def test_a_flag_takes_no_direction_number_or_word(value):
    with pytest.raises(ae.InputError, match=r"normal = .* Give True or False"):
        ae.Spring("wall", 1.0, normal=value)
    with pytest.raises(ae.InputError, match=r"rigid = .* Give True or False"):
        ae.Force("tip", (0, 1), rigid=value)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (ae.solve, {"solver": "direct"}, "Give a SolverOptions"),
        (ae.adapt, {"solver": "direct"}, "Give a SolverOptions"),
        (ae.adapt, {"newton": {"max_iterations": 3}}, "Give a NewtonOptions"),
        (ae.adapt, {"quantities": 1}, "quantity 1: It is a int"),
    ],
)
def test_options_of_another_type_are_refused(call, options, message):
    with pytest.raises(ae.InputError, match=message):
        call(bracket(), **options)


def test_one_quantity_needs_no_list():
    sag = ae.MeanDisplacement("sag", component="y", where="y = 1")
    assert ae.adapt(bracket(), quantities=sag).quantities["sag"].guaranteed
