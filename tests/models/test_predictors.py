"""Every predictor that a user can declare is refused, or means the same to every part of the package."""

from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
import pytensor
import pytest
import xarray as xr
from pytensor.compile.mode import Mode

import bayesmort as bm
from bayesmort.fitting.api import prepare
from bayesmort.models import Cohort, Fixed, Level, Loading, MultiPopulation, Offset, Period, Speed, Structure
from tests.monte_carlo import SEED, bound
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
QUICK = {"method": "laplace", "draws": 20, "chains": 1, "seed": SEED}
SHARED = {"a": Level(), "b": Loading(), "f": Fixed(lambda age: age - 63), "k": Period(), "g": Cohort()}
OWN = {f"{letter}i": type(part)(by_population=True) for letter, part in SHARED.items() if letter != "f"}
KINDS = {**SHARED, **OWN, "I": Offset(), "S": Speed()}
SUPPORTED = {
    Structure: "a f k g b*k f*f f*k f*g b*f*k f*f*f f*f*k f*f*g",
    MultiPopulation: "a f k g ai ki gi I b*k b*ki f*f f*k f*g f*ki f*gi f*I k*bi k*S bi*ki ki*S "
    "b*f*k b*f*ki b*k*S b*ki*S f*f*f f*f*k f*f*g f*f*ki f*f*gi f*f*I f*k*bi f*k*S f*bi*ki f*ki*S "
    "k*bi*S bi*ki*S",
}


@pytest.fixture(scope="module")
def data():
    return simulate("acfm", 0, populations=3, ages=6, years=10, exposure=1e6)[0].drop_attrs()


def declared(base, predictor, **parts):
    return type("Declared", (base,), {"predictor": predictor, "components": lambda self: parts})()


def with_product(base, product):
    """A model that holds a product such as "f*k", beside a level and a second index."""
    parts = {f"{kind}_{place}": KINDS[kind] for place, kind in enumerate(product.split("*"))}
    others = {"k0": Period()} | ({} if product in ("a", "ai") else {"a0": Level()})
    return declared(base, " + ".join([*others, "*".join(parts)]), **others, **parts)


def formula(model, values, ages, years):
    """The predictor, read off its text."""
    ages, years = (
        xr.DataArray(np.array(at), {dim: np.array(at)}) for dim, at in (("age", ages), ("year", years))
    )

    def factor(name):
        if isinstance(part := model.components()[name], Fixed):
            return part.function(ages)
        at = {"year": years, "cohort": years - ages}
        return (
            values[name].sel({dim: at[dim] for dim in at if dim in values[name].dims}).reset_coords(drop=True)
        )

    products = ([factor(name.strip()) for name in term.split("*")] for term in model.predictor.split("+"))
    return sum(reduce(lambda first, second: first * second, product) for product in products)


def assert_same(rates, predictor, atol=1e-9):
    assert abs(np.log(rates) - predictor).max() < atol


@pytest.mark.parametrize("base", SUPPORTED)
def test_any_other_product_of_up_to_three_terms_is_refused(data, base):
    kinds = KINDS if base is MultiPopulation else {**SHARED, "I": None, "S": None}
    products = {"*".join(each) for size in (1, 2, 3) for each in combinations_with_replacement(kinds, size)}
    assert products > set(SUPPORTED[base].split())
    for product in products - set(SUPPORTED[base].split()):
        with pytest.raises(ValueError, match=r"^In |two Levels|compares populations"):
            with_product(base, product).resolve(data, "mle")


QUICK_PRODUCTS = ("f*g", "b*k", "gi", "f*I", "b*ki", "k*bi", "b*k*S")


@pytest.mark.parametrize(
    ("base", "product"),
    [
        pytest.param(
            base,
            product,
            marks=[] if product in QUICK_PRODUCTS and base is MultiPopulation else pytest.mark.slow,
        )
        for base, products in SUPPORTED.items()
        for product in products.split()
    ],
)
def test_pymc_maximum_likelihood_and_forecasts_follow_the_predictor(data, base, product):
    model, ages, years = with_product(base, product), data["age"], data["year"]
    sampled, best = bm.fit(data, model, **QUICK), bm.fit(data, model, method="mle")
    assert best.diagnostics.converged
    assert best.deviance <= sampled.deviance * (1 + 1e-6)
    for fit in (sampled, best):
        for values in (fit.posterior, fit.parameters("first")):
            assert_same(fit.rates, formula(model, values, ages, years))
        for name, part in model.components().items():
            if isinstance(part, Period | Cohort):
                assert abs(fit.posterior[name].sum(part.axis)).max() < 1e-6 * abs(fit.posterior[name]).max()
    forecast = sampled.forecast(3, sources=["parameters", "drift", "shocks"], jump_off="fitted")
    assert_same(
        forecast.rates, formula(model, {**sampled.posterior, **forecast.indices}, ages, forecast.years)
    )

    builder, draw = prepare(data, model, "nuts").build(), sampled.posterior.isel(chain=0, draw=0)
    names = [name for name in model.components() if name in draw]
    inputs = [builder.pymc_model[name] for name in names]
    in_pymc = pytensor.function(inputs, builder.predictor(), mode=Mode("py", None))
    assert_same(sampled.rates.values[0, 0], in_pymc(*(draw[name].values for name in names)))


@pytest.mark.parametrize("method", ["mle", "laplace"])
@pytest.mark.parametrize("extra", [{}, {"gc": Cohort()}])
def test_a_structure_needs_no_period_index(data, method, extra):
    fit = bm.fit(data, declared(Structure, " + ".join(["ax", *extra]), ax=Level(), **extra), method=method)
    assert np.isfinite(fit.forecast(2, draws=10).rates).all()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Period(origin="last"), "origin must be one of 'mean', 'first', 'free'"),
        (lambda: Cohort(degree=-1), "degree must be a whole number"),
        (lambda: Level(by_population="sex"), "by_population must be one of"),
        (lambda: Offset(by_population=False), "by_population must be one of True"),
        (lambda: Fixed(3), "one function of age"),
        (lambda: declared(Structure, "ax - kt", ax=Level(), kt=Period()), "sum of products"),
        (lambda: declared(Structure, None, ax=Level()), "needs a predictor"),
        (lambda: declared(Structure, "ax + kt", ax=Level, kt=Period()), "must be a term"),
        (lambda: declared(Structure, "drift + kt", drift=Level(), kt=Period()), "uses the name 'drift'"),
        (lambda: declared(Structure, "age + kt", age=Level(), kt=Period()), "uses the name 'age'"),
        (lambda: declared(Structure, "f", f=SHARED["f"]), "nothing to estimate"),
        (lambda: declared(Structure, "f * k", f=Fixed(lambda age: age[1:]), k=Period()), "for each age"),
        (lambda: declared(Structure, "f * k", f=Fixed(lambda age: age * np.nan), k=Period()), "finite"),
    ],
)
def test_a_faulty_declaration_says_what_is_wrong(data, declare, message):
    with pytest.raises(ValueError, match=message):
        bm.fit(data, declare(), method="mle")


def test_a_declared_multi_population_structure_is_recovered_saved_and_validated(tmp_path):
    class Speeds(MultiPopulation):
        name = "speeds"
        predictor = "ax + bx * kt * speed"

        def components(self):
            return {"ax": Level(by_population=True), "bx": Loading(), "kt": Period(), "speed": Speed()}

    data, truth = simulate("multiplicative", SEED)
    fit = bm.fit(data, "speeds", method="laplace", draws=100, seed=SEED)
    speed = fit.posterior["speed"]
    assert (abs(speed.mean(["chain", "draw"]) - truth["Ii"]) < bound(4) * speed.std(["chain", "draw"])).all()
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(bm.load(tmp_path / "fit.nc").forecast(2).rates, fit.forecast(2).rates)
    scores = bm.cross_validate(
        data, ["speeds", "cfm"], train=22, horizon=3, method="mle", progress=False
    ).scores()
    assert scores["mse"].notna().all()


def test_one_population_keeps_every_term_that_does_not_compare_populations(data):
    class WithCohort(bm.models.CFM):
        predictor = "ax + bx * kt + gc"

        def components(self):
            return {**super().components(), "gc": Cohort(by_population=True)}

    one = data.isel(population=[0])
    expected = bm.fit(one, bm.models.RH(cohort_trend=False), method="mle").deviance
    assert bm.fit(one, WithCohort(), method="mle").deviance == pytest.approx(expected)
    with pytest.raises(bm.DataError, match=r"I_1 .* needs two or more populations"):
        bm.fit(one, with_product(MultiPopulation, "f*I"), method="mle")
