import h5py
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import storage


def test_a_flipped_bit_anywhere_is_refused_or_changes_nothing(fit, path):
    fit.save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for at in [*rng.integers(len(whole), size=300), *range(len(whole) - 10, len(whole))]:
        damaged = bytearray(whole)
        damaged[at] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            loaded = bm.load(path)
        except bm.DataError as error:
            assert "damaged" in str(error)
        else:
            assert at >= len(whole) - 25, "only the seal's own label may change unnoticed"
            xr.testing.assert_identical(loaded.posterior, fit.posterior)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_file_that_was_cut_short_is_refused(fit, path, share):
    fit.save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bm.DataError, match=r"result\.nc is damaged"):
        bm.load(path)


@pytest.mark.parametrize("edit", ["value", "setting", "group"])
def test_a_file_edited_with_another_tool_is_refused(fit, path, edit):
    fit.forecast(2, draws=5).save(path)
    with h5py.File(path, "r+") as file:
        if edit == "value":
            file["forecast/rates"][1, 0, 0, 0, 0] *= 1 + 1e-15
        elif edit == "setting":
            file.attrs["settings"] = file.attrs["settings"].replace('"seed": 1', '"seed": 2')
        else:
            del file["indices"]
    with pytest.raises(bm.DataError, match="damaged"):
        bm.load(path)


def test_a_compressed_copy_made_with_xarray_opens(fit, path):
    fit.save(path)
    with xr.open_datatree(path) as tree:
        encoding = {"/data": {"deaths": {"zlib": True}}}
        tree.to_netcdf(copy := path.with_name("copy.nc"), engine="h5netcdf", encoding=encoding)
    xr.testing.assert_identical(bm.load(copy).rates, fit.rates)


def test_a_newer_format_asks_for_an_upgrade(fit, path):
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(bm.DataError, match=r"format version 3.*Upgrade"):
        bm.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "mine"}, "Define or import"),
        ({"options": {"priors": {}, "novelty": 1}}, r"novelty.*Upgrade"),
    ],
)
def test_an_unknown_model_or_option_is_never_ignored(fit, path, change, message):
    fit.save(path)
    kind, record = storage.read(path)
    record.settings["model"].update(change)
    storage.write(path, kind, record)
    with pytest.raises(bm.DataError, match=message):
        bm.load(path)


def test_foreign_and_missing_files_are_told_apart(data, path):
    with pytest.raises(FileNotFoundError, match="no file"):
        bm.load(path)
    path.write_text("year,age,deaths\n")
    with pytest.raises(bm.DataError, match="not a file saved by bayesmort"):
        bm.load(path)
    data.drop_attrs().to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bm.DataError, match="bayesmort did not save it"):
        bm.load(path)
    storage.write(path, "novelty", storage.Record({}))
    with pytest.raises(bm.DataError, match="holds a novelty"):
        bm.load(path)
