import pickle

import pytest

import bayesmort as bm


def test_list_matches_names_and_collections_in_any_case():
    assert bm.tables.list("dav1994r.*male") == ["DAV1994R.male", "DAV1994R.female"]
    assert "RR67" in bm.tables.list("Austria_Annuities*")
    assert "RR67" not in bm.tables.list("Germany*")
    assert bm.tables.list("1983GAM") == ["USA1983GAM.male", "USA1983GAM.female"]
    assert bm.tables.list("Atlantis*") == []


@pytest.mark.parametrize("name", ["AVOe2005R.mael", "avoe2005r.male", "Austria_Annuities_AVOe2005R"])
def test_an_unknown_name_suggests_known_ones(name):
    with pytest.raises(bm.DataError, match=r"Did you mean.*'AVOe2005R\.male'"):
        bm.tables.load(name)


def test_a_changed_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "official_tables").mkdir()
    (tmp_path / "official_tables" / "Austria_Annuities_RR67.csv").write_text("Alter,qx\n0,0.5\n")
    monkeypatch.setenv("BAYESMORT_DATA", str(tmp_path))
    with pytest.raises(bm.DataError, match="SHA-256"):
        bm.tables.load("RR67")


@pytest.mark.parametrize("name", ["AVOe2005R.male", "AVOe1996R.female", "RP2014.male"])
def test_a_loaded_table_can_be_sent_to_another_process(shared, name):
    table = bm.tables.load(name).with_loading(-0.1)
    assert pickle.loads(pickle.dumps(table)).qx(cohort=1960).identical(table.qx(cohort=1960))


@pytest.mark.parametrize(
    ("name", "value"), [("DAV1994R.male", 22.3704929267759), ("DAV1994R.female", 23.2827661246754)]
)
def test_dav1994r_gives_the_annuity_printed_in_its_own_file(shared, name, value):
    assert bm.tables.load(name).cohort(1935).annuity(0, interest=0.04) == pytest.approx(value, rel=1e-9)
