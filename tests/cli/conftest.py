import contextlib
import io
from dataclasses import dataclass

import pytest

import bayesmort as bm
from bayesmort.cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def cli():
    """Runs the command in this process. Text is split at spaces; a path or a list of words is not."""

    def run(*parts):
        words = []
        for part in parts:
            words += (
                part.split() if isinstance(part, str) else part if isinstance(part, list) else [str(part)]
            )
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main(words)
        return Result(status, out.getvalue(), err.getvalue())

    return run


@pytest.fixture(scope="session")
def small():
    """Danes aged 60 to 94 in five-year groups, 1997-2012."""
    return bm.group_ages(bm.datasets.load("denmark").sel(year=slice(1997, None)), range(60, 100, 5))


@pytest.fixture(scope="session")
def table(small):
    frame = small[["deaths", "exposure"]].reset_coords(drop=True).to_dataframe().reset_index()
    return frame.assign(age=[f"{age}-{age + 4}" for age in frame["age"]])


@pytest.fixture(scope="session")
def csv(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "deaths.csv"
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def saved_fit(cli, csv, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    result = cli("fit", csv, "--model cfm --method laplace --draws 250 --seed 3 --out", path)
    assert result.status == 0, result.err
    return path


@pytest.fixture
def no_sampling(monkeypatch):
    def refuse(*args, **options):
        pytest.fail("a model was fitted")

    monkeypatch.setattr("bayesmort.fitting.api.solve", refuse)
