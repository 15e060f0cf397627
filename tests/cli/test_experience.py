import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED

# The study begins after the nation's data end, as is usual.
STUDY = f"--start 2014-01-01 --end 2017-12-31 --seed {SEED}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small):
    folder, rng, start = (
        tmp_path_factory.mktemp("experience"),
        np.random.default_rng(SEED),
        np.datetime64("2014-01-01"),
    )
    bm.fit(small, "cfm", method="mle").save(folder / "fit.nc")
    days = rng.exponential(40 * 365, 1000).astype(int)
    columns = {
        "Name": [f"Private{number}" for number in range(1000)],
        "Sex": rng.choice(["F", "M"], 1000),
        "DOB": start - rng.integers(65 * 365, 85 * 365, 1000).astype("timedelta64[D]"),
        "Entry date": start,
        "Date of death": np.where(
            days < 1461, start + days.astype("timedelta64[D]"), np.datetime64("NaT", "D")
        ),
        "Pension": rng.integers(1000, 9000, 1000),
    }
    pd.DataFrame(columns).to_csv(folder / "records.csv", index=False)
    (folder / "book.csv").write_text("sex,age,amount\nF,70,1000\nM,66,2000\n")
    return folder


def test_a_scheme_goes_from_its_records_to_a_value_and_keeps_no_name(cli, folder):
    out = folder / "out"
    result = cli(
        "experience", folder / "records.csv", folder / "fit.nc", STUDY, "--amounts --draws 50 --out", out
    )
    assert result.status == 0, result.err
    records, table = pd.read_csv(folder / "records.csv"), pd.read_csv(out / "actual_to_expected_by_year.csv")
    assert table["actual"].sum() == records.dropna()["Pension"].sum()
    assert not any(b"Private" in path.read_bytes() for path in out.iterdir())

    scheme = bm.load(out / "scheme.nc")
    ratio = pd.read_csv(out / "ratio.csv", index_col=[0, 1]).loc[("male", 70), "mean"]
    assert ratio == pytest.approx(scheme.ratio.sel(population="male", age=70).mean().item())
    valued = cli("value", folder / "book.csv", out / "scheme.nc", "--interest 0.03 --valuation-year 2018")
    expected = bm.value_book(folder / "book.csv", scheme.forecast, interest=0.03, year=2018).best_estimate
    assert f"best estimate {expected:,.0f}" in valued.out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--bands 9,5", "--bands must be rising"),
        ("--populations male=Sweden", "--populations must map"),
        ("--end 2001-01-01", "--end must"),
    ],
)
def test_errors_name_the_flag(cli, folder, more, message):
    result = cli(
        "experience",
        folder / "records.csv",
        folder / "fit.nc",
        STUDY,
        more,
        "--draws 10 --out",
        folder / "no",
    )
    assert result.status == 1
    assert message in result.err
