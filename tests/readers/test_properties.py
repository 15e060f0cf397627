"""Seeded properties: every dialect reads back equal, and damage raises only DataError."""

import csv
import gzip
import io
import math
import random
import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

HEADERS = [
    ["region", "sex", "year", "age", "deaths", "exposure"],
    ["Provincia", "Sexo", "Año", "Edad", "Defunciones", "Exposición"],
    ["Bundesland", "Geschlecht", "Jahr", "Alter", "Sterbefälle", "Personenjahre"],
    ["Pays", "Sexe", "Année", "Âge", "Décès", "Exposition"],
]
SEXES = [("female", "male"), ("Mujeres", "Hombres"), ("weiblich", "männlich"), ("F", "H")]
AGES = [
    ("{}", "{}-{}", "{}+"),
    ("{} años", "De {} a {} años", "{} y más años"),
    ("{} Jahre", "{} bis {} Jahre", "{} Jahre und älter"),
    ("{} ans", "{} à {} ans", "{} ans et plus"),
]


def random_dataset(seed):
    rng = np.random.default_rng(seed)
    ages, widths = [([0, 1, 5, 10], [1, 4, 5, math.inf]), ([60, 61, 62], [1, 1, 1])][seed % 2]
    countries = ["East", "West"][: rng.integers(1, 3)]
    years = np.arange(1990, 1990 + rng.integers(2, 5))
    shape = (2 * len(countries), len(ages), len(years))
    exposure = rng.uniform(1e3, 2e6, shape).round(2)
    deaths = (exposure * rng.uniform(0, 0.02, shape)).round(rng.choice([0, 2]))
    deaths.flat[rng.integers(deaths.size, size=2)] = [0, np.nan]
    dims = ("population", "age", "year")
    coords = {
        "population": [f"{country}_{sex}" for country in countries for sex in SEXES[0]],
        "country": ("population", np.repeat(countries, 2)),
        "sex": ("population", list(SEXES[0]) * len(countries)),
        "age": ages,
        "age_width": ("age", np.array(widths, dtype=float)),
        "year": years,
    }
    return xr.Dataset({"deaths": (dims, deaths), "exposure": (dims, exposure)}, coords)


def random_rows(data, rng):
    language = rng.randrange(4)
    point, group = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")])
    missing, case = rng.choice([".", ":", "NA", "", "..", "#N/A"]), rng.choice([str, str.upper, str.lower])

    def number(value):
        text = f"{value:,.2f}".removesuffix(".00").translate({ord(","): group, ord("."): point})
        return missing if math.isnan(value) else text

    def labels(cell):
        start, width = cell.age, cell.age_width
        form = AGES[language][0 if width == 1 else 2 if math.isinf(width) else 1]
        sex = SEXES[language][cell.sex == "male"]
        return [cell.country, case(sex), case(form.format(start, f"{start + width - 1:g}"))]

    region, sex, year, age, deaths, exposure = map(case, HEADERS[language])
    frame = data.to_dataframe().reset_index()
    if rng.random() < 0.5:
        header = [region, sex, age, year, deaths, exposure]
        rows = [
            [*labels(cell), cell.year, number(cell.deaths), number(cell.exposure)]
            for cell in frame.itertuples()
        ]
        order = rng.sample(range(6), 6)
        header, *rows = [[row[at] for at in order] for row in [header, *rows]]
    else:
        header = [region, sex, age, "indicator", *data.year.values]
        rows = [
            [*labels(next(series.itertuples())), name, *map(number, series[measure])]
            for _, series in frame.groupby(["population", "age"])
            for measure, name in (("deaths", deaths), ("exposure", exposure))
        ]
    rng.shuffle(rows)
    rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(header)]))
    title = rng.choice([[], [["Mortality by age, 1990-1993"], []], [["Table 3"], ["Updated:", "2021-03-04"]]])
    return [*title, header, *rows, *rng.choice([[], [[], ["Source: the office, 2021; provisional"]]])]


def random_file(data, rng):
    text = io.StringIO()
    dialect = {
        "delimiter": rng.choice(",;\t|"),
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "lineterminator": rng.choice(["\n", "\r\n", "\r"]),
    }
    csv.writer(text, **dialect).writerows(random_rows(data, rng))
    return text.getvalue().encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    )


def damaged(content, rng):
    at, other = rng.randrange(len(content)), rng.randrange(len(content))
    inserted = rng.choice(
        [b'"', b",", b";", b"\n", b"-", b"\t", b" ", b"e", b"99", b"Total", rng.randbytes(3)]
    )
    return rng.choice(
        [
            content[:at],
            content[at:],
            content[:at] + content[at + rng.randrange(1, 30) :],
            content[:at] + inserted + content[at:],
            content[:at] + inserted + content[at + len(inserted) :],
            content[:at] + content[other:],
        ]
    )


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(80))
def test_any_dialect_reads_back_equal(read, seed):
    data = random_dataset(seed)
    xr.testing.assert_equal(read(random_file(data, random.Random(seed))), data)


@pytest.mark.parametrize("seed", range(8))
def test_any_dialect_typed_into_a_workbook_reads_back_equal(read, workbook, seed):
    data = random_dataset(seed)
    xr.testing.assert_equal(read(workbook({"Data": random_rows(data, random.Random(seed))})), data)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(30))
def test_damage_raises_only_data_errors(write, workbook, seed):
    rng, data = random.Random(seed), random_dataset(seed)
    text = random_file(data, rng)
    packed = (
        workbook({"Data": random_rows(data, rng)}).read_bytes() if seed % 2 else gzip.compress(text, mtime=0)
    )
    refusals = []
    for content in [text] * 6 + [packed] * 2:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", bm.DataWarning)
            try:
                bm.read(write(damaged(content, rng)))
            except bm.DataError as error:
                refusals.append(error)
    assert refusals
