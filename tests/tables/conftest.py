import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference(shared):
    """Read a file of the R package's output."""
    return lambda name: pd.read_csv(shared / "reference" / "tables" / f"{name}.csv")


@pytest.fixture(scope="session")
def probabilities(reference):
    return dict(list(reference("death_probabilities").dropna().groupby("table")))
