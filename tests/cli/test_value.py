import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

MEMBERS = """Member No;Gender;DOB;Pay;Spouse Fraction;Spouse DOB;Section
=A1;M;01/02/1950;1.200,50;50%;03/04/1955;Staff
B2;F;05/06/1948;900;50%;;Works
"""


def test_a_member_file_is_valued_and_its_members_are_written_only_on_request(cli, saved_fit, tmp_path):
    book, curve, out = tmp_path / "members.csv", tmp_path / "curve.csv", tmp_path / "out"
    book.write_text(MEMBERS)
    curve.write_text("maturity,rate\n1,1%\n10,3%\n")
    options = "--date 2019-12-31 --columns amount=Pay --spouse-age-difference 2 --draws 50 --interest"
    assert "--day-first" in cli("value", book, saved_fit, options, curve).err
    cli("value", book, saved_fit, options, curve, "--day-first --by-member --out", out)
    expected = bm.value_book(
        book,
        bm.load(saved_fit).forecast(1955 + 94 - 2012, draws=50),
        {1: 0.01, 10: 0.03},
        date="2019-12-31",
        columns={"amount": "Pay"},
        spouse_age_difference=2,
        day_first=True,
    )
    members = pd.read_csv(out / "value_by_member.csv")
    np.testing.assert_allclose(members["value"], expected.by_member)
    assert members["Member No"].tolist() == ["'=A1", "B2"]

    printed = cli("value", book, saved_fit, options, curve, "--day-first --by Section --out", out).out
    assert "Works" in printed
    np.testing.assert_allclose(pd.read_csv(out / "value_by_group.csv")["value"], expected.by_member)
    assert not any("B2" in path.read_text() for path in out.iterdir() if path.suffix in (".csv", ".txt"))
    assert "Members" not in pd.ExcelFile(out / "value.xlsx", engine="openpyxl").sheet_names


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_value(cli, saved_fit, tmp_path):
    pytest.importorskip("distributed")
    book = tmp_path / "members.csv"
    book.write_text("sex,age,amount\nM,65,1200\nF,70,900\n")
    here = cli("value", book, saved_fit, "--draws 50 --interest 0.02")
    spread = cli("value", book, saved_fit, "--draws 50 --interest 0.02 --dask local")
    assert spread.out == here.out != ""
    assert "executor" not in spread.err
