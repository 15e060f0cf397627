import pytest

from bayesmort import LifeTable


@pytest.fixture(scope="session")
def by_sex():
    return {
        sex: LifeTable.from_makeham(0.00022, b, 1.124, ages=range(20, 131))
        for sex, b in (("male", 2.7e-6), ("female", 1.8e-6))
    }
