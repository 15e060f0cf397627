import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

BOOK = pd.DataFrame({"age": [99], "amount": [100]})
OLD, NEW = (bm.LifeTable([q, 1.0], ages=[99, 100]) for q in (0.5, 0.4))


@pytest.mark.parametrize(
    ("steps", "spans"), [(False, [(0, 10), (0, -10)]), (True, [(0, 10), (10, -12), (0, -2)])]
)
@pytest.mark.filterwarnings("ignore:.*means 25% a year")
def test_bars_start_from_the_first_basis_or_from_the_step_before(steps, spans):
    comparison = bm.compare_bases(BOOK, {"old": OLD, "new": NEW, "rate": {"interest": 0.25}}, 0, steps=steps)
    bars = bm.plot.bases(comparison).patches
    np.testing.assert_allclose([(bar.get_x(), bar.get_width()) for bar in bars], spans, atol=1e-9)


def test_cash_flows_on_a_table_have_no_interval():
    ax = bm.plot.cash_flows(bm.value_book(BOOK, OLD, 0.03, year=2030))
    assert [(round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches] == [(2030, 100), (2031, 50)]
    assert not ax.collections
