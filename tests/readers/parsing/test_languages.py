"""Headers and labels in each language."""

import math

import pytest

from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.labels import TOTAL, UNKNOWN, parse_age
from bayesmort.readers.parsing.vocabulary import LANGUAGES, terms


def by_age(*labels):
    return "year,age,deaths,exposure\n" + "".join(f'2000,"{label}",1,1000\n' for label in labels)


@pytest.mark.parametrize(
    ("labels", "ages", "widths"),
    [
        (["<1", "1-4", "5+"], [0, 1, 5], [1, 4, math.inf]),
        (["Under 1 year", "1 to 4 years", "5 and over"], [0, 1, 5], [1, 4, math.inf]),
        (["Menos de 1 año", "De 1 a 4 años", "5 y más años"], [0, 1, 5], [1, 4, math.inf]),
        (["unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und älter"], [0, 1, 5], [1, 4, math.inf]),
        (["Moins d'un an", "1 à 4 ans", "5 ans ou plus"], [0, 1, 5], [1, 4, math.inf]),
        (["1-year-old", "2-Jährige"], [1, 2], [1, 1]),
        (["Y_LT1", "Y1-4", "Y_GE5"], [0, 1, 5], [1, 4, math.inf]),
        (["0-1", "1–5", "5-10"], [0, 1, 5], [1, 4, 5]),
        (["0-1", "1-2", "2 and older"], [0, 1, 2], [1, 1, math.inf]),
        (["[0,5)", "[5, 10)", ">=10"], [0, 5, 10], [5, 5, math.inf]),
        (["0", "1", "5", "10+"], [0, 1, 5, 10], [1, 4, 5, math.inf]),
        (["84 years", "85 years", "Open-ended age class"], [84, 85, 86], [1, 1, math.inf]),
        (["84", "85", ">85"], [84, 85, 86], [1, 1, math.inf]),
        (["80-84", "over 85"], [80, 85], [5, math.inf]),
        (["0", "1", "0-1", "2", "3+", "2+"], [0, 1, 2, 3], [1, 1, 1, math.inf]),
    ],
)
def test_age_labels_give_bounds_and_widths(read, labels, ages, widths):
    data = read(by_age(*labels))
    assert (list(data.age.values), list(data.age_width.values)) == (ages, widths)


@pytest.mark.parametrize(
    ("header", "sexes", "ages"),
    [
        (
            "Anno;Sesso;Età;Decessi;Popolazione media",
            "Femmine;Maschi;Maschi e femmine",
            "fino a 4 anni;5-9 anni;10 anni e più",
        ),
        (
            "Perioden;Geslacht;Leeftijd;Overledenen (aantal);Gemiddelde bevolking",
            "Vrouwen;Mannen;Totaal mannen en vrouwen",
            "0 tot 5 jaar;5 t/m 9 jaar;10 jaar of ouder",
        ),
        ("Jaar;Geslacht;Leeftijd;Sterfgevallen;Persoonsjaren", "V;M;T", "jonger dan 5 jaar;5-9;vanaf 10"),
        (
            "Ano;Sexo;Grupo etário;Óbitos;População média",
            "M;H;HM",
            "Menos de 5 anos;5 a 9 anos;10 e mais anos",
        ),
        ("år;kön;ålder;Antal döda;Medelfolkmängd", "kvinnor;män;totalt", "0-4 år;5-9 år;10+ år"),
        ("TID;KØN;ALDER;Døde;Middelfolketal", "Kvinder;Mænd;I alt", "0-4 år;5-9 år;10 år og derover"),
        ("år;kjønn;alder;Døde;Middelfolkemengde", "K;M;Begge kjønn", "0-4 år;5-9 år;10 år eller eldre"),
        ("Vuosi;Sukupuoli;Ikä;Kuolleet;Keskiväkiluku", "Naiset;Miehet;Yhteensä", "0 - 4;5 - 9;10 -"),
        ("Ár;Kyn;Aldur;Dánir;Meðalmannfjöldi", "Konur;Karlar;Alls", "0-4 ára;5-9 ára;10 ára og eldri"),
    ],
)
def test_a_table_reads_alike_in_each_language(read, header, sexes, ages):
    rows = [
        f"2000;{sex};{age};{at};1000" for at, sex in enumerate(sexes.split(";"), 1) for age in ages.split(";")
    ]
    data = read("\n".join([header, *rows]))
    assert data.deaths.sel(age=0, year=2000).to_series().to_dict() == {"female": 1, "male": 2}
    assert (list(data.age.values), list(data.age_width.values)) == ([0, 5, 10], [5, 5, math.inf])


def test_letters_that_swap_the_sexes_between_languages_need_a_header():
    assert words.sexes_named("MV", "Sexo") == {"M": "female", "V": "male"}
    assert words.sexes_named("MV", "Geslacht") == {"M": "male", "V": "female"}
    assert "M" not in words.sexes_named("MV", "sex")


@pytest.mark.parametrize(
    ("label", "age"),
    [
        ("Alder i alt", TOTAL),
        ("Totaal leeftijd", TOTAL),
        ("Age, total", TOTAL),
        ("UNK:Unknown", UNKNOWN),
        ("Age at time of death, not stated 7", UNKNOWN),
    ],
)
def test_a_label_may_repeat_its_column_or_code(label, age):
    assert parse_age(label) is age


@pytest.mark.parametrize("section", ["key", "measure", "label"])
def test_no_phrase_has_two_meanings(section):
    meanings = set(LANGUAGES["english"][section]) - {"both", "yes", "no"}
    keys = [key for meaning in meanings for key in {words.key(term) for term in terms(section, meaning)}]
    assert {key for key in keys if keys.count(key) > 1 or not key} == set()


@pytest.mark.parametrize("name", LANGUAGES)
def test_a_language_uses_only_the_meanings_that_english_has(name):
    for section, content in LANGUAGES[name].items():
        if isinstance(content, dict):
            assert set(content) <= set(LANGUAGES["english"][section])
