import numpy as np
import pytest

import fas
import faslab
from tests.paper import UPA_M, UV


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: fas.Sources.at(UV, np.nan), "finite SNR"),
        (lambda: fas.Sources.at(UV, [1, 2, 3]), "one for each"),
        (lambda: fas.Sources.at(UV, 10, correlation=2), "correlation of 2"),
        (lambda: fas.Constraints(UPA_M, 20, (1, 1), 0.01), "seed's 20"),
        (lambda: fas.Constraints(UPA_M.T, 1, (1, 1), 0.01), r"\(2, 16\)"),
        (lambda: fas.Constraints(UPA_M, 9, (1, 1), 0.01, actuated=(16,)), "0 to 15"),
        (lambda: faslab.design(faslab.example_setup(), seed=-1), "seed"),
        (lambda: faslab.estimate("unread.npz", sources="3"), "whole number"),
    ],
)
def test_a_bad_argument_is_named(call, named):
    with pytest.raises(fas.InputError, match=named):
        call()
