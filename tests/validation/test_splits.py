import json

import numpy as np
import pytest

import bayesmort as bm


def test_all_ten_schemes_give_the_years_that_r_uses(shared):
    schemes = json.loads((shared / "reference/multipop/folds.json").read_text())
    assert len(schemes) == 10
    for name, scheme in schemes.items():
        origin = scheme["fixed_train_origin"]
        window, step = "expanding" if origin is True else "rolling", 1 if origin == "add_remove1" else None
        folds = bm.folds(range(1991, 2021), scheme["trainset1"], scheme["nahead"], window, step)
        assert [{"train": fold.train, "test": fold.test} for fold in folds] == scheme["folds"], name


def test_the_last_test_is_shorter_unless_tests_overlap():
    assert [fold.test for fold in bm.folds(range(8), 3, 3)] == [[3, 4, 5], [6, 7]]
    assert [fold.test for fold in bm.folds(range(8), 3, 3, step=2)] == [[3, 4, 5], [5, 6, 7]]


def test_years_may_be_a_coordinate(data):
    assert bm.folds(data.year) == bm.folds(np.arange(2000.0, 2016)) == bm.folds(range(2000, 2016))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": [1, 2, 4, 5], "train": 1, "horizon": 1}, "consecutive"),
        ({"years": range(30, 0, -1)}, "rising"),
        ({"years": 30}, "list of years"),
        ({"years": range(14)}, "need 15 years; got 14"),
        ({"years": range(30), "window": "sliding"}, "window must be"),
        ({"years": range(30), "step": 0}, "step must be"),
        ({"years": range(30), "train": 0.8}, "train must be"),
    ],
)
def test_impossible_schemes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bm.folds(**arguments)
