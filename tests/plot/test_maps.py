import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.patches import PathPatch

import bayesmort as bm


def squares(names, key="name"):
    def square(x):
        return {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]}

    features = [{"properties": {key: name}, "geometry": square(x)} for x, name in enumerate(names)]
    return {"type": "FeatureCollection", "features": features}


def regions(ax):
    return {patch.get_label(): patch for patch in ax.patches if isinstance(patch, PathPatch)}


def classes(ax):
    """Each region's entry in the legend, found by its colour."""
    legend = ax.get_legend()
    entries = zip(legend.legend_handles, legend.get_texts(), strict=True)
    by_colour = {handle.get_facecolor(): text.get_text() for handle, text in entries}
    return {name: by_colour[patch.get_facecolor()] for name, patch in regions(ax).items()}


def test_classes_are_quantiles_and_the_legend_gives_their_range():
    values = dict(zip("fabcde", [900, 1, 2, 3, 4, 50], strict=True))
    ax = bm.plot.map(values, geojson=squares("abcdefg"), classes=3)
    expected = ["1.00 to 2.00"] * 2 + ["3.00 to 4.00"] * 2 + ["50.0 to 900"] * 2 + ["No value"]
    assert list(classes(ax).values()) == expected


def test_equal_values_share_a_class_and_close_ones_get_enough_digits():
    ax = bm.plot.map({"a": 1.0001, "b": 1.0001, "c": 1.0001, "d": 1.0002}, geojson=squares("abcd"))
    assert list(classes(ax).values()) == ["1.0001"] * 3 + ["1.0002"]


@pytest.mark.parametrize(("red", "reddest"), [("high", "c"), ("low", "a")])
def test_the_chosen_end_is_red(red, reddest):
    shapes = regions(bm.plot.map({"a": 1, "b": 2, "c": 3}, geojson=squares("abc"), red=red))
    r, g, b, _ = shapes[reddest].get_facecolor()
    assert r > 2 * max(g, b)


@pytest.mark.parametrize(
    ("name", "town"),
    [
        ("Madrid", (-3.70, 40.42)),
        ("Castillayla Mancha_male", (-4.03, 39.86)),
        ("CastillayLeon", (-4.72, 41.65)),
        ("CATALUNYA", (0.62, 41.62)),
        ("15 Navarra, Comunidad Foral de", (-1.64, 42.82)),
        ("Rioja, La", (-2.73, 42.42)),
        ("Basque Country", (-2.67, 42.85)),
        ("Illes Balears", (2.91, 39.72)),
    ],
)
def test_a_name_colours_the_region_that_holds_its_town(name, town):
    (coloured,) = (patch for patch in regions(bm.plot.map({name: 1})).values() if not patch.get_hatch())
    assert coloured.get_path().contains_point(town)


def test_every_region_of_the_spanish_data_is_matched(shared, read):
    rates = bm.datasets.load("spain_regions", sex="male")["qx"].sel(age=65, year=2019)
    ax = bm.plot.map(rates, title="At 65")
    found = classes(ax)
    assert len(found) == 17
    assert sorted(pd.Series(found).value_counts()) == [3, 3, 3, 4, 4]
    assert f"Spain: {float(rates.sel(population='Spain')):.4f}" in read.words(ax)
    assert "Instituto Geográfico Nacional, CC BY 4.0" in read.words(ax)


def test_the_canaries_are_inset_clear_of_the_other_regions():
    shapes = regions(bm.plot.map({"Canarias": 1, "Ceuta": 2, "Melilla": 3}))
    inset = shapes.pop("Canarias").get_path().get_extents().padded(0.25)
    assert inset.y0 > 34
    assert len(shapes) == 18
    assert not any(inset.count_contains(patch.get_path().vertices) for patch in shapes.values())


def test_a_users_file_is_read_with_its_own_key_and_holes(tmp_path):
    collection = squares(["Wien", "Kärnten"], key="land")
    hole = [[1.3, 0.3], [1.7, 0.3], [1.7, 0.7], [1.3, 0.7], [1.3, 0.3]]
    collection["features"][1]["geometry"]["coordinates"].append(hole)
    (path := tmp_path / "austria.geojson").write_text(json.dumps(collection))
    ax = bm.plot.map(pd.Series({"karnten": 2, "Wien": 1}), geojson=path, key="land")
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    (x, y), (hole_x, hole_y) = ax.transData.transform([(1.1, 0.5), (1.5, 0.5)]).astype(int)
    assert pixels[y, x] / 255 == pytest.approx(regions(ax)["Kärnten"].get_facecolor(), abs=0.01)
    assert (pixels[hole_y, hole_x] == 255).all()


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        ({"Madird": 1}, {}, bm.DataError, "Did you mean 'Madrid'"),
        ({"Madrid": 1, "Comunidad de Madrid": 2}, {}, bm.DataError, "both Madrid"),
        ({"Madrid_male": 1, "Galicia_female": 2}, {}, bm.DataError, "one sex at a time"),
        ({"Madrid": np.inf}, {}, bm.DataError, "infinite"),
        ({"Madrid": np.nan}, {}, bm.DataError, "No region has a value"),
        ({"Madrid": "high"}, {}, bm.DataError, "needs numbers"),
        ([1, 2, 3], {}, TypeError, "got list"),
        (xr.DataArray(np.ones((2, 2)), dims=["draw", "population"]), {}, ValueError, "average first"),
        ({"Madrid": 1}, {"red": "top"}, ValueError, "red must be"),
        ({"a": 1}, {"geojson": squares("a", key="NAME_1")}, bm.DataError, "it has 'NAME_1'"),
        ({"a": 1}, {"geojson": {"type": "Topology"}}, bm.DataError, "FeatureCollection"),
        ({"a": 1}, {"geojson": {"features": [{"geometry": {"type": "Point"}}]}}, bm.DataError, "Point"),
        ({"a": 1}, {"geojson": squares(["á", "à"])}, bm.DataError, "Spell it exactly"),
    ],
)
def test_bad_input_is_explained(values, options, error, message):
    with pytest.raises(error, match=message):
        bm.plot.map(values, **options)
