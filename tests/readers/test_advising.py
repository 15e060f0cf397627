"""Following an error's advice never gives the same error again, or a wrong value."""

import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.readers import reading
from bayesmort.readers.advising import is_remedy, sentences

YEARS = [2017, 2018, 2019]


def puzzle(seed):
    """A table with several things left unsaid, its true rates by age, and what its owner knows of it."""
    rng = random.Random(seed)
    first = rng.choice([0, 40, 65, 85])
    ages = np.arange(first, rng.choice([first + 3, 96]))
    truth = rng.uniform(0.5, 2) * (4e-4 + 1e-2 * np.exp(0.1 * (ages - 65)) + 5e-3 * (ages == 0))
    scale = rng.choice([1, 1000, 100_000])
    year, header = rng.choice(["year", "obs_yr", "cohort"]), rng.choice(["rate", "value", "figure", "mx"])
    frame = pd.DataFrame(
        [(t - x * (year == "cohort"), x, m * scale) for t in YEARS for x, m in zip(ages, truth, strict=True)],
        columns=[year, "age", header],
    )
    if rng.random() < 0.5:
        causes = [
            frame.assign(cause="Cancer", **{header: frame[header] / 4}),
            frame.assign(cause="All causes"),
        ]
        frame = pd.concat(causes).assign(quality=lambda rows: np.arange(len(rows)) % 3)
    title = f"Table 3 (per {scale:,})\n" if scale > 1 and rng.random() < 0.5 else ""
    return (
        title + frame.to_csv(sep=";", index=False, decimal=rng.choice(".,"), float_format="%.7f"),
        ages,
        truth,
    )


def follow(path, options, seen, readings):
    """Follow every piece of advice that is true of the table, and collect each reading."""
    try:
        readings.append(bm.read(path, **options))
    except bm.DataError as error:
        assert str(error) not in seen
        remedies = [
            sentence
            for sentence in sentences(error)
            if is_remedy(sentence) and not re.search("'qx'|each column", sentence)
        ]
        assert remedies, error
        for remedy in remedies:
            more = {
                one.name: {**options.get(one.name, {}), **one.value}
                if isinstance(one.value, dict)
                else one.value
                for one in remedy.options
            }
            follow(path, options | more, {*seen, str(error)}, readings)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 50))]
)
def test_advice_leads_to_the_true_rates(write, seed):
    text, ages, truth = puzzle(seed)
    readings = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        follow(write(text), {}, set(), readings)
    assert readings
    for data in readings:
        rates = data.mx.sel(population="All causes" if data.sizes["population"] > 1 else data.population[0])
        np.testing.assert_allclose(rates.sel(age=ages, year=2018), truth, rtol=1e-3)
    assert not [one for one in caught if "human" in str(one.message)]


def test_no_option_is_advised_for_figures_that_are_no_mortality(read):
    expectancies = "age,2019,2020,2021\n64,19.5,19.6,19.7\n65,18.7,18.8,18.9\n66,17.9,18.0,18.1\n"
    with pytest.raises(bm.DataError, match="does not say what") as caught:
        read(expectancies)
    assert {option.name for option in caught.value.options} == {"exposure"}
    read(expectancies, measure="qx", scale=1000, warns="changes by -4% with each year")


def test_of_two_answers_only_the_one_that_works_is_advised(read):
    with pytest.raises(bm.DataError, match="thousands") as caught:
        read("year;age;deaths;exposure\n2000;60;500;56.789\n")
    assert [option.value for option in caught.value.options] == [","]


def test_a_part_of_the_deaths_is_not_advised_against_the_whole_exposure(read, write):
    deaths = "year,age,status,deaths\n2000,60,single,40\n2000,60,married,60\n"
    with pytest.raises(bm.DataError, match="add them up") as caught:
        read(deaths, exposure=write("year,age,exposure\n2000,60,10000\n", "b.csv"))
    assert not caught.value.options


def test_a_large_source_is_not_read_again(read, monkeypatch):
    monkeypatch.setattr(reading, "_TRIAL_CELLS", 7)
    with pytest.raises(bm.DataError, match=r"decimal='\.'.*decimal=','"):
        read("year;age;deaths;exposure\n2000;60;500;56.789\n")


def test_a_titles_unit_is_applied_only_where_it_gives_human_mortality(read, write):
    assert read("Out of a radix, per 100,000\nyear,age,qx\n2000,60,0.01\n").qx.item() == 0.01
    exposure = write("Mid-year population (thousands)\nyear,age,value\n2000,60,10\n", "b.csv")
    assert (
        read("year,age,deaths\n2000,60,100\n", exposure=exposure, warns="in thousands").exposure.item()
        == 10_000
    )
    read("Per 1000\nyear,age,qx\n2000,10,0.05\n", warns="not applied.*scale=1000")
