import hashlib
import html
import re
import shlex

import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.summaries import with_error

FORMULA, MARKUP = '=HYPERLINK("x")', "<script>alert(1)</script>"
MEMBERS = pd.DataFrame(
    {"Member No": ["QZ1", "QZ2"], "sex": ["M", "F"], "age": [70, 80], "amount": [12_000, 9_000]}
).assign(Section=[FORMULA, f"{MARKUP}\x07"])
TABLES = "female=DAV2004R.female male=DAV2004R.male"


@pytest.fixture
def book(tmp_path):
    MEMBERS.to_csv(tmp_path / "members.csv", index=False)
    return tmp_path / "members.csv"


def sheets(out):
    return pd.read_excel(out / "value.xlsx", sheet_name=None, header=3, index_col=0, engine="openpyxl")


@pytest.mark.filterwarnings("ignore:50 draws are too few")
@pytest.mark.usefixtures("shared")
def test_the_page_and_the_workbook_hold_the_valuation_and_keep_text_as_text(cli, book, saved_fit, tmp_path):
    out, other = tmp_path / "out", ["--compare", f"Official={TABLES.replace(' ', ',')}", "--title", MARKUP]
    ran = cli("value", book, saved_fit, "--interest 0.03 --draws 50 --by Section --out", out, other)
    assert ran.status == 0, ran.err
    forecast = bm.load(saved_fit).forecast(25, draws=50)
    result = bm.value_book(book, forecast, 0.03)
    official = {sex: bm.tables.load(f"DAV2004R.{sex}") for sex in ("female", "male")}

    tables, page = sheets(out), (out / "value.html").read_text(encoding="utf-8")
    assert tables["Summary"].loc["Best estimate", "value"] == pytest.approx(result.best_estimate)
    assert "too few" in tables["Summary"].loc["Warning 1", "value"]
    assert tables["Sensitivities"].loc["Official", "value"] == pytest.approx(
        bm.value_book(book, official, 0.03, year=2013).best_estimate
    )
    assert tables["Sensitivities"].loc["Mortality 10% lower", "change"] > 0
    assert tables["Cash flows"]["mean"].iloc[0] == pytest.approx(21_000)
    assert f"{result.best_estimate:,.0f}" in page
    assert "Valued at the start of 2013." in page
    assert tables["Hedges"]["hedged_capital"].tolist() == pytest.approx(
        [result.hedge().effect.loc["total", "hedged_capital"], 0]
    )
    capital = result.capital().loc["run-off, with individual deaths", ["capital", "mcse"]]
    assert all(with_error(*capital) in " ".join(text.split()) for text in (page, ran.out))
    assert page.index("too few") < page.index("Best estimate")
    assert hashlib.sha256(book.read_bytes()).hexdigest() in page

    cells = [cell for sheet in openpyxl.load_workbook(out / "value.xlsx") for row in sheet for cell in row]
    assert [cell.data_type for cell in cells if cell.value == FORMULA] == ["s"]
    assert html.escape(MARKUP) in page
    assert not re.search("<script|QZ1", page)
    assert not any("QZ1" in str(cell.value) for cell in cells)


@pytest.mark.usefixtures("shared")
def test_a_fixed_table_claims_no_systematic_risk_and_its_command_reproduces_it(cli, book, tmp_path):
    out = tmp_path / "out"
    cli(
        "value",
        book,
        TABLES,
        "--interest 0.02 --valuation-year 2025 --by-member --no-sensitivities --out",
        out,
    )
    first = sheets(out)
    assert first["Members"]["Member No"].tolist() == ["QZ1", "QZ2"]
    assert "Sensitivities" not in first
    assert first["Capital"].loc[["one year", "run-off"], "capital"].isna().all()
    assert "from individual chance alone" in (out / "value.html").read_text(encoding="utf-8")
    assert cli(shlex.split(first["Reproduce"].loc["Command", "value"])[1:]).status == 0
    pd.testing.assert_frame_equal(sheets(out)["Capital"], first["Capital"])


@pytest.mark.slow
def test_a_scheme_is_reported_in_millions_with_its_own_loading_and_weights(cli, small, saved_fit, tmp_path):
    experience = small[["deaths", "exposure"]].isel(year=slice(-4, None))
    scheme = bm.fit_experience(experience, bm.load(saved_fit).forecast(25, draws=50), seed=1, progress=False)
    MEMBERS.assign(amount=5e7).to_csv(book := tmp_path / "large.csv", index=False)
    scheme.save(tmp_path / "scheme.nc")
    (loaded := scheme.forecast.with_loading(-0.1)).save(tmp_path / "loaded.nc")
    pages = []
    for name in ("scheme.nc", "loaded.nc"):
        ran = cli("value", book, tmp_path / name, "--interest 0.03 --no-sensitivities --out", tmp_path)
        assert ran.status == 0, ran.err
        pages.append((tmp_path / "value.html").read_text(encoding="utf-8"))
    assert "actual" in pages[0]
    assert "weighted by its pension" not in pages[0]
    assert "Loading: -10%" in pages[1]
    assert f"<strong>{bm.value_book(book, loaded, 0.03).best_estimate / 1e6:,.0f}m<" in pages[1]


def test_flags_of_the_report_need_a_folder(cli, book):
    assert "--compare" in cli("value", book, TABLES, "--interest 0.02 --compare a=DAV2004R.male").err
