import shutil

import pandas as pd
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        first.predictions(stacked=True), second.predictions(stacked=True), check_exact=True
    )


@pytest.fixture(scope="module")
def finished(simulate, quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    quick(simulate(), checkpoint=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "folds")


@pytest.mark.parametrize("stop", [KeyboardInterrupt, MemoryError])
def test_only_the_folds_that_did_not_finish_are_run_again(data, quick, fits, tmp_path, stop):
    def spoil(model, year):
        if year == 2012:
            raise stop

    fits.before = spoil
    with pytest.raises(stop) if stop is KeyboardInterrupt else pytest.warns(bm.ConvergenceWarning):
        quick(data, checkpoint=tmp_path, seed=None)
    del fits.before
    resumed = quick(data, checkpoint=tmp_path, seed=None)
    assert fits == [2009, 2012]
    assert_same(resumed, quick(data, seed=resumed.seed))


def test_a_model_can_be_added_without_running_the_others_again(data, quick, fits, folder):
    resumed = quick(data, ["naive", "cfm"], checkpoint=folder, levels=[0.5])
    assert len(fits) == 2
    assert_same(resumed, quick(data, ["naive", "cfm"], levels=[0.5]))


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"seed": SEED + 1}, "seed"),
        ({"train": 11}, "folds"),
        ({"horizon": 2}, "folds"),
        ({"window": "rolling"}, "folds"),
        ({"method": "laplace"}, "sampler"),
        ({"dynamics": (0, 1, 1)}, "forecast"),
        ({"shock_years": [2005]}, "shock_years"),
        ({"likelihood": "poisson"}, "the model 'cfm'"),
        ({"models": {"cfm": "additive"}}, "the model 'cfm'"),
    ],
)
def test_folds_of_other_settings_are_refused(data, quick, fits, folder, options, part):
    with pytest.raises(bm.DataError, match=f"differ in: {part}"):
        quick(data, checkpoint=folder, **options)
    assert not fits


def test_folds_of_other_data_or_another_release_are_refused(data, quick, folder, monkeypatch):
    changed = data.copy(deep=True)
    changed.deaths[0, 0, -1] += 1
    for other in (changed, data.assign_coords(population=["north", "south"])):
        with pytest.raises(bm.DataError, match="differ in: data"):
            quick(other, "naive", checkpoint=folder)
    monkeypatch.setattr("bayesmort.validation.checkpoint.__version__", "99")
    with pytest.raises(bm.DataError, match="differ in: bayesmort version"):
        quick(data, checkpoint=folder)


def test_a_damaged_fold_is_named(data, quick, folder):
    path = min(folder.iterdir())
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bm.DataError, match=f"{path.name} is damaged.*delete"):
        quick(data, checkpoint=folder)


def test_what_cannot_be_kept_is_refused_before_any_fit(data, quick, fits, folder, tmp_path):
    with pytest.raises(FileExistsError, match="must be a folder"):
        quick(data, checkpoint=min(folder.iterdir()))
    with pytest.raises(bm.DataError, match="cannot be saved"):
        quick(data.assign_attrs(source=tmp_path), checkpoint=tmp_path / "new")
    assert not fits
