import copy
import pickle

import numpy as np
import pytest

import bayesmort as bm
from bayesmort import storage
from bayesmort.errors import Message, Option, OptionError, noting_warnings, warn

ADVICE = Message("Name it with ", Option("columns", {"age": ...}), " or ", Option("scale", 1000), ".")


@pytest.mark.parametrize(
    ("option", "text", "value"),
    [
        (Option("last_age"), "last_age", None),
        (Option("sheet", ...), "sheet=", None),
        (Option("open_age", False), "open_age=False", False),
        (Option("shock_years", np.array([2020, 2021])), "shock_years=[2020, 2021]", [2020, 2021]),
        (Option("replace", {np.str_("."): ...}), "replace={'.': ...}", {".": None}),
        (Option("drop", {"age": 110}, "data.drop_sel(age=110)"), "data.drop_sel(age=110)", {"age": 110}),
    ],
)
def test_an_option_reads_as_python(option, text, value):
    assert (str(option), option.value) == (text, value)


@pytest.mark.parametrize(
    "error",
    [bm.DataError(ADVICE), bm.DataWarning(*ADVICE.parts), ValueError(ADVICE), OptionError("ages", ADVICE)],
)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda error: pickle.loads(pickle.dumps(error))])
def test_errors_keep_their_text_and_options_in_another_process(error, duplicate):
    again = duplicate(error)
    assert type(again) is type(error)
    assert str(again) == str(error)
    assert str(again).endswith("Name it with columns={'age': ...} or scale=1000.")
    assert Message("In fold 1: ", again).options[-2:] == ADVICE.options


def test_a_warning_is_issued_noted_and_saved_with_its_fields(tmp_path):
    with pytest.warns(bm.ForecastWarning) as caught, noting_warnings() as noted:
        warn(ADVICE, bm.ForecastWarning)
    assert caught[0].message.options == ADVICE.options
    storage.write(tmp_path / "file.nc", "fit", storage.Record({"warnings": noted}))
    for (kept,) in (
        noted,
        pickle.loads(pickle.dumps(noted)),
        storage.read(tmp_path / "file.nc")[1].settings["warnings"],
    ):
        assert (kept, kept.category, kept.options) == (str(ADVICE), bm.ForecastWarning, ADVICE.options)
