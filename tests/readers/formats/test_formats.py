"""Each format gives the same cells, within the limits on size."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.readers import read_records
from bayesmort.readers.formats import rfiles

RATES = "year,age,qx\n"
FRAME = pd.DataFrame({"sex": ["F", "M"], "year": 2000, "age": 60, "qx": [0.01, 0.02]})


def by_year(*labels):
    return RATES + "".join(f"{label},60,0.01\n" for label in labels)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ods(frame, ending=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [frame.columns, *frame.itertuples(index=False)]
    table = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    table += ending
    content = f'<office:spreadsheet><table:table table:name="Data">{table}</table:table></office:spreadsheet>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def saved(method, **options):
    def save(frame):
        file = io.BytesIO()
        getattr(frame, method)(file, **options)
        return file.getvalue()

    return save


@pytest.mark.parametrize(
    "save", [ods, saved("to_parquet"), saved("to_feather"), saved("to_stata"), saved("to_stata", version=118)]
)
def test_a_format_is_known_by_its_content_and_has_its_limit(read, write, save, monkeypatch):
    content = save(FRAME)
    xr.testing.assert_equal(read(content), read(FRAME))
    assert list(read_records(write(content), {"sex": [], "qx": []}).numbers("qx")) == [0.01, 0.02]
    with pytest.raises(bm.DataError, match=r"not a readable|damaged"):
        read(content[: len(content) // 2])
    monkeypatch.setenv("BAYESMORT_MAX_CELLS", "7")
    with pytest.raises(bm.DataError, match="limit of 7"):
        read(content)


def test_repeated_rows_of_an_open_document_count_only_if_they_are_filled(read):
    row = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell {}/></table:table-row>'
    wide = 'table:number-columns-repeated="1000"'
    assert read(ods(FRAME, row.format(wide))).qx.size == 2
    with pytest.raises(bm.DataError, match="1,000,003,000, above the limit"):
        read(ods(FRAME, row.format(f'office:value-type="float" office:value="1" {wide}')))


def test_a_zip_may_hold_notes_beside_its_table(read):
    assert read(zipped({"1310.csv": by_year(2000), "1310_MetaData.csv": "a,b"})).qx.item() == 0.01
    with pytest.raises(bm.DataError, match="is a zip of"):
        read(zipped({"a.csv": by_year(2000), "b.csv": by_year(2001)}))


def test_a_formula_without_a_result_is_not_read_as_missing(read, workbook):
    book = workbook({"A": [["age", 2000, 2001], [0, 0.1, "=B2*2"]]})
    with pytest.raises(bm.DataError, match="formula in C2"):
        read(book, measure="qx")


def test_a_legacy_encoding_is_warned_of_only_where_it_touches_labels(read):
    text = "region,año,edad,qx\n{},2000,60,0.01\n"
    assert read(text.format("Madrid").encode("cp1252")).year.item() == 2000
    read(text.format("León").encode("cp1252"), warns="encoding=")
    czech = "region,year,age,qx\nPlzeň,2000,60,0.01\n".encode("cp1250")
    assert read(czech, encoding="cp1250").population.item() == "Plzeň"


def test_sizes_past_the_limits_are_refused(read, workbook, tmp_path, monkeypatch):
    text = by_year(*range(1900, 2000))
    with zipfile.ZipFile(tmp_path / "one.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", text)
    book = workbook({"A": [line.split(",") for line in text.splitlines()]})
    sparse = "region," + RATES + "".join(f"r{n},{1990 + n},{n},0.01\n" for n in range(10))
    for name, sources in {
        "FILE_BYTES": [text],
        "UNPACKED_BYTES": [gzip.compress(text.encode()), tmp_path / "one.zip", book],
        "CELLS": [text, book, sparse],
    }.items():
        with monkeypatch.context() as patch:
            patch.setenv(f"BAYESMORT_MAX_{name}", "200")
            for source in sources:
                with pytest.raises(bm.DataError, match=f"limit of 200.*BAYESMORT_MAX_{name}"):
                    read(source)


def test_a_path_that_is_not_a_file_is_a_data_error(read, tmp_path):
    with pytest.raises(bm.DataError, match="no file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(bm.DataError, match="read_hmd"):
        read(tmp_path)


def test_a_damaged_r_file_is_a_data_error(write):
    with pytest.raises(bm.DataError, match="not a readable R file"):
        bm.read(write(b"RDX3\nX\n\0\0\0\3cut short"))


def test_r_objects_are_chosen_by_name_and_checked_for_their_kind(write, monkeypatch):
    axes = {"ages": np.array([60.0]), "years": np.array([2000, 2001])}
    initial = {"Dxt": np.array([[10, 20]]), "Ext": np.array([[1000, 1000]]), "type": ["initial"], **axes}
    births = {"type": ["fertility"], "rate": {}, "age": axes["ages"], "year": axes["years"]}
    monkeypatch.setattr(rfiles, "load_objects", lambda content, name: {"lives": initial, "births": births})
    path = write(b"RDX3\n")
    with pytest.raises(bm.DataError, match="sheet='lives'"):
        bm.read(path)
    with pytest.raises(bm.DataError, match="fertility"):
        bm.read(path, sheet="births")
    assert list(bm.read(path, sheet="lives").exposure.values.ravel()) == [995, 990]


def test_a_nested_r_list_gives_sexes_populations_and_measures(read, monkeypatch):
    def matrix(value):
        return xr.DataArray(np.full((2, 3), value), {"dim_0": ["2000", "2001"], "dim_1": ["60", "61", "62"]})

    def country(deaths):
        return {"dtx": matrix(deaths), "etx": matrix(1000.0), "wa": matrix(1.0), "note": np.array(["x"])}

    nested = {"M": {"AT": country(12.0), "BE": country(14.0)}, "F": {"AT": country(6.0), "BE": country(7.0)}}
    monkeypatch.setattr(rfiles, "load_objects", lambda content, name: {"mort": nested})
    data = read(b"RDX3\n")
    assert data.deaths.sel(age=61, year=2001).to_series().to_dict() == {
        "AT_female": 6,
        "AT_male": 12,
        "BE_female": 7,
        "BE_male": 14,
    }
    assert "'wa'" in data.attrs["read"]
    assert (read(b"RDX3\n", sheet="mort/M/BE").deaths == 14).all()


def test_an_r_array_of_three_dimensions_is_read_by_its_labels(read, monkeypatch):
    labels = {"dim_0": ["60", "61"], "dim_1": ["Female", "Male"], "dim_2": ["2000", "2001"]}
    array = xr.DataArray(np.arange(10, 18).reshape(2, 2, 2) / 1000, labels)
    monkeypatch.setattr(rfiles, "load_objects", lambda content, name: {"rates": array})
    np.testing.assert_array_equal(read(b"RDX3\n", measure="mx").mx, array.values.transpose(1, 0, 2))
