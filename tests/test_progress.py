import io
import sys
import threading

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort import progress
from bayesmort.progress import progress_bar, showing
from tests.simulation import simulate


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal


@pytest.fixture
def screen(monkeypatch):
    """Puts a terminal, or a file, in the place of standard error. On it, every step counts as long."""

    class AtOnce(threading.Timer):
        def start(self):
            super().start()
            self.join()

    def attach(terminal=True, long=True):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys, "stderr", Screen(terminal))
        monkeypatch.setattr(progress, "_DELAY", 0 if long else 1000)
        if long:
            monkeypatch.setattr(progress.threading, "Timer", AtOnce)
        return sys.stderr

    return attach


def work():
    with progress_bar("Working", 4) as advance:
        advance(3)


def test_a_long_step_shows_a_bar(screen):
    shown = screen()
    with showing(True):
        work()
    assert "Working" in shown.getvalue()


@pytest.mark.parametrize(
    ("terminal", "long", "outer", "inner"),
    [
        (False, True, True, True),
        (True, False, True, True),
        (True, True, False, True),
        (True, True, True, False),
    ],
)
def test_files_short_steps_and_quiet_callers_get_no_bar(screen, terminal, long, outer, inner):
    shown = screen(terminal, long)
    with showing(outer), showing(inner):
        work()
    assert shown.getvalue() == ""


@pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
@pytest.mark.parametrize("wanted", [True, False])
def test_each_long_step_from_the_fit_to_the_valuation_has_a_bar_if_wanted(screen, wanted):
    data, shown = simulate("cfm", 0, populations=1, years=10)[0], screen()
    options = {"method": "laplace", "draws": 5, "seed": 1, "progress": wanted}
    bm.fit(data, "gp", **options)
    forecast = bm.fit(data, "lc", **options).forecast(5)
    forecast.summary()
    book = pd.DataFrame({"age": [72], "amount": [1]})
    bm.value_book(book, forecast, 0.02, closure="linear", progress=wanted)
    labels = ["the mode", "the scales", "the terms", "the misfit", "Summarising", "the cohorts", "the book"]
    assert [label in shown.getvalue() for label in labels] == [wanted] * len(labels)
