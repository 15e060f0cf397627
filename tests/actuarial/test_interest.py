import pytest

from bayesmort import DataError


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n0.5,0.01\n10,0.03125\n",
        "Gilt curve\n\nTerm (years);Spot rate (%)\n0,5;1,000\n10;3,125\n",
        "tenor,yield\n10Y,3.125%\n6M,1%\n",
    ],
)
def test_a_yield_curve_comes_from_a_file(makeham, tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    expected = makeham.annuity(65, {0.5: 0.01, 10: 0.03125})
    assert makeham.annuity(65, str(tmp_path / "curve.csv")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,rate\n1,0.5\n2,0.9\n", r"Rows 2, 3: the rate must be within.*\(%\)"),
        ("year,rate\n2026,0.01\n", "Row 2: the maturity must be a number of years"),
        ("maturity,rate\n1,0.01\n1,0.02\n3,\n", "(?s)Row 4: .* empty.*Row 3: .* repeated"),
        ("maturity,forward\n1,0.01\n", "needs the columns"),
        ("term (months),rate\n12,0.01\n", "needs the columns"),
    ],
)
def test_a_faulty_yield_curve_is_refused(makeham, tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        makeham.annuity(65, tmp_path / "curve.csv")
