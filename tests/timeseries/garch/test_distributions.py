"""ARMA and GARCH as distributions: their density, their draws, their gaps and their errors."""

import warnings

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.stats
import xarray as xr
from arch import univariate as arch
from pymc.exceptions import ImputationWarning
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from scipy.integrate import trapezoid

from pymc_stable import ARMA, GARCH, RoundedStable, Stable, TemperedStable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.reference.garch import first_scale, log_density, recursion
from tests.reference.markets import returns
from tests.steps.chains import Runner, assert_mixed, assert_within_four, errors_from_exact
from tests.timeseries.garch.calibration import DESIGNS, KEPT, ranks

Y = stats.rvs(1.6, size=60, rng=0)
TABLE = stats.rvs(1.6, size=(40, 3), rng=1) * [1, 2, 3]
SCALE = {"floor": 0.1, "reaction": 0.15, "memory": 0.7, "asymmetry": 0.4, "power": 1.3}
LAGS = {"ar": [0.5, -0.2], "ma": [0.3], "mu": 0.2}


def stable(z):
    return stats.logpdf(z, 1.6, -0.3)


def by_default(y, logpdf=stable, skipped=(), **changes):
    """The terms under the default first scale."""
    model = SCALE | LAGS | changes
    return log_density(y, logpdf, **model, first_scale=first_scale(y, skipped=skipped, **model))


def terms(model, name="y", **point):
    function = model.compile_logp(model[name], sum=False, mode=UNCOMPILED)
    return function({value.name: point[value.name] for value in model.value_vars})[0]


def assert_close(got, want):
    np.testing.assert_allclose(got, want, 1e-10, 1e-10)


@pytest.mark.parametrize("nu", [None, 6.5])
@pytest.mark.parametrize("power", [1.0, 2.0, 1.4])
@pytest.mark.parametrize("ar", [(), (-0.06, 0.03)])
def test_the_likelihood_is_archs(nu, power, ar):
    y = returns("sp500")
    floor, reaction, asymmetry, memory, mu, backcast = 0.02, 0.08, 0.6, 0.88, 0.04, 1.3
    volatility, law = arch.APARCH(delta=power), arch.StudentsT() if nu else arch.Normal()
    theirs = arch.ARX(y, lags=len(ar))
    theirs.fit(disp="off")
    errors = theirs.resids(np.array([mu * (1 - sum(ar)), *ar]))
    variance, bounds = np.empty_like(errors), np.tile([1e-30, 1e30], (len(errors), 1))
    weights = np.array([floor, reaction, asymmetry, memory])
    volatility.compute_variance(weights, errors, variance, backcast, bounds)
    want = law.loglikelihood([nu] if nu else [], errors, variance, individual=True)

    level = variance[0] ** (power / 2)
    for _ in ar:  # back through the given points, whose shocks are 0
        level = (level - floor) / memory
    with pm.Model() as model:
        shock = pm.StudentT.dist(nu, sigma=np.sqrt(1 - 2 / nu)) if nu else pm.Normal.dist()
        scale = {"floor": floor, "reaction": reaction, "memory": memory, "asymmetry": asymmetry}
        scale |= {"power": power, "first_scale": level ** (1 / power)}
        GARCH("y", shock, **scale, ar=ar, mu=mu, observed=y)
    got = terms(model)
    np.testing.assert_allclose(got, [0] * len(ar) + list(want), 0, 1e-9)
    np.testing.assert_allclose(got.sum(), want.sum(), 1e-12)


LAWS = {
    "stable": (lambda: Stable.dist(1.6, -0.3), stable),
    "S1": (
        lambda: Stable.dist(1.6, 0.5, 0.1, 2, parameterization="S1"),
        lambda z: stats.logpdf(z, 1.6, 0.5, 0.1, 2, parameterization="S1"),
    ),
    "tempered": (
        lambda: TemperedStable.dist(1.2, 0.2, temper=0.3),
        lambda z: stats.logpdf(z, 1.2, 0.2, temper=0.3),
    ),
    "in time": (
        lambda: pm.Laplace.dist(0, np.linspace(1, 2, 60)),
        scipy.stats.laplace(0, np.linspace(1, 2, 60)).logpdf,
    ),
    "mixture": (
        lambda: pm.NormalMixture.dist([0.9, 0.1], [0, 0], sigma=[1, 5]),
        lambda z: np.log(0.9 * scipy.stats.norm.pdf(z) + 0.1 * scipy.stats.norm.pdf(z, 0, 5)),
    ),
    "truncated": (
        lambda: pm.Truncated.dist(Stable.dist(1.0), lower=-99, upper=99),
        lambda z: scipy.stats.cauchy.logpdf(z) - np.log(2 / np.pi * np.arctan(99)),
    ),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.long
def test_any_law_gives_the_plain_loops_terms_and_can_be_drawn(law):
    dist, logpdf = LAWS[law]
    with pm.Model() as model:
        ARMA("x", dist(), **LAGS, observed=Y)
        GARCH("y", dist(), **LAGS, **SCALE, observed=Y)
    assert_close(terms(model, "x"), log_density(Y, logpdf, **LAGS))
    assert_close(terms(model), by_default(Y, logpdf))
    assert np.isfinite(pm.draw(model["y"], random_seed=0, mode=UNCOMPILED)).all()


def test_a_table_has_a_model_for_each_column():
    mu, alphas = np.linspace(0, 1, 40)[:, None] * [1, 0, -1], [1.3, 1.6, 1.9]
    phi, memory = np.array([0.1, 0.5, -0.4]), np.array([0.5, 0.6, 0.7])
    with pm.Model() as model:
        scale = SCALE | {"memory": memory}
        GARCH("y", Stable.dist(alphas), **scale, ar=[phi, 0.1], ma=0.3, mu=mu, observed=TABLE)
    for j, got in enumerate(terms(model).T):
        own = {"memory": memory[j], "ar": [phi[j], 0.1], "ma": [0.3], "mu": mu[:, j]}
        assert_close(got, by_default(TABLE[:, j], lambda z, a=alphas[j]: stats.logpdf(z, a), **own))


def test_coefficients_are_read_by_their_dims_and_a_doubt_is_warned_of():
    phi = np.array([[0.1, 0.2], [0.5, 0], [-0.4, 0.1]])
    with pm.Model(coords={"t": range(40), "asset": list("abc"), "lag": [1, 2]}) as model:
        given = {"list": list(phi.T), "both": pm.Data("phi", phi, dims=("asset", "lag"))}
        given |= {"one": [phi[:, 0]], "named": pm.Data("first", phi[:, 0], dims="asset")}
        for name, ar in given.items():
            ARMA(name, pm.Normal.dist(), ar=ar, observed=TABLE, dims=("t", "asset"))
        with pytest.warns(UserWarning, match=r"read as 3 lags.*ar=\[phi\]"):
            ARMA("doubt", pm.Normal.dist(), ar=phi[:, 0], observed=TABLE)
    assert_close(terms(model, "both"), terms(model, "list"))
    assert_close(terms(model, "named"), terms(model, "one"))


@pytest.mark.parametrize("data", [Y, pytest.param(TABLE, marks=pytest.mark.long)])
def test_the_first_scale_follows_set_data_even_in_a_compiled_function(data):
    with pm.Model() as model:
        GARCH("y", Stable.dist(1.6, -0.3), **SCALE, **LAGS, observed=pm.Data("data", data))
    function = model.compile_logp(sum=False)
    narrower = data[:, :2] if data.ndim > 1 else data
    for new in (data, 100 * data[::-1], data[:23], np.concatenate([data, 3 * data]), narrower):
        model.set_data("data", new)
        columns, got = new.reshape(len(new), -1).T, function({})[0].reshape(len(new), -1).T
        for y, terms_of_y in zip(columns, got, strict=True):
            assert_close(terms_of_y, by_default(y))


def test_data_are_conditioned_on_however_they_come_and_a_free_series_is_proper():
    with pm.Model() as model:
        y = GARCH("y", Stable.dist(1.6, -0.3), **SCALE, **LAGS, steps=59)
    want = by_default(Y)
    assert_close(pm.logp(y, Y).eval(mode=UNCOMPILED), want)
    assert_close(terms(pm.observe(model, {"y": Y})), want)
    calm = (0.1 / 0.3) ** (1 / 1.3)
    want = log_density(Y, stable, **SCALE, **LAGS, first_scale=calm, conditioned=())
    assert_close(terms(model, y=Y), want)
    assert np.isfinite(model.point_logps()["y"])


def free_model(observed=Y):
    """Every parameter is free, and none is transformed."""
    with pm.Model() as model:
        v = pm.Flat("v", shape=13)
        scale = {name: v[i] for i, name in enumerate([*SCALE, "first_scale"])}
        mu = v[6] + v[7] * np.linspace(0, 1, len(observed))
        GARCH(
            "y", Stable.dist(v[8], v[9]), **scale, ar=v[10:12], ma=[v[12]], mu=mu, observed=observed
        )
    return model, np.array([*SCALE.values(), 0.9, 0.1, 0.2, 1.6, -0.3, 0.5, -0.2, 0.3])


def differences(function, at):
    steps = 1e-6 * np.eye(at.size)
    return np.array([function(at + step) - function(at - step) for step in steps]) / 2e-6


@pytest.mark.parametrize("mode", [None, "JAX", pytest.param("NUMBA", marks=pytest.mark.long)])
def test_the_gradient_in_everything_with_no_scan(mode):
    model, at = free_model()
    logp = model.compile_logp(mode=UNCOMPILED)
    got = model.compile_dlogp(mode=mode)({"v": at})
    np.testing.assert_allclose(got, differences(lambda v: logp({"v": v}), at), 1e-6, 1e-6)
    assert not any(v.owner and isinstance(v.owner.op, Scan) for v in ancestors([model.dlogp()]))


@pytest.mark.long
def test_jax_differentiates_it_for_numpyro():
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    model, at = free_model()
    got = jax.vmap(jax.grad(lambda v: get_jaxified_logp(model)([v])))(np.array([at, at]))
    logp = model.compile_logp(mode=UNCOMPILED)
    np.testing.assert_allclose(got[1], differences(lambda v: logp({"v": v}), at), 1e-6, 1e-6)


def test_a_one_sided_law_has_a_gradient():
    y = np.cumsum(np.random.default_rng(0).gamma(3, size=30))
    with pm.Model() as model:
        ARMA("y", pm.Gamma.dist(pm.Flat("k"), 1), ar=pm.Flat("phi"), observed=y)
    got = model.compile_dlogp(mode=UNCOMPILED)({"k": 3.0, "phi": 0.9})
    want = differences(
        lambda v: scipy.stats.gamma(v[0]).logpdf(y[1:] - v[1] * y[:-1]).sum(), np.array([3, 0.9])
    )
    np.testing.assert_allclose(got, want, 1e-6)


@pytest.mark.parametrize(
    "law", [pm.Normal.dist, lambda: Stable.dist(1.5), lambda: pm.StudentT.dist(4)]
)
@pytest.mark.long
def test_an_explosion_is_finite_or_impossible_and_a_draw_is_never_nan(law):
    with pm.Model() as model:
        v, y = pm.Flat("v", shape=7), np.resize(Y, 3000) + np.arange(3000) * 1e-6
        scale = {"floor": 0.1, "reaction": v[0], "memory": v[1], "power": v[2]}
        series = [GARCH("y", law(), **scale, ar=v[3:5], ma=v[5:], observed=y)]
        series += [ARMA("x", law(), ar=v[3:5], ma=v[5:], observed=y)]
    logps = model.compile_logp(sum=False, mode=UNCOMPILED)
    gradient = model.compile_dlogp(mode=UNCOMPILED)
    draw = pm.compile([v], series, random_seed=0, mode=UNCOMPILED)
    rng, impossible = np.random.default_rng(0), 0
    for _ in range(40):
        at = np.r_[rng.lognormal(0, 1, 3), rng.normal(0, 1.2, 4)]
        totals = np.array([logp.sum() for logp in logps({"v": at})])
        assert (totals < np.inf).all(), at
        assert not np.isnan(gradient({"v": at})).any(), at
        assert not np.isnan(draw(at)).any(), at
        impossible += np.isinf(totals).any()
    assert 10 < impossible < 40


@pytest.mark.parametrize("name", [*SCALE, "first_scale"])
def test_a_scale_out_of_range_is_an_error_if_fixed_and_impossible_if_free(name):
    with pm.Model(), pytest.raises(ValueError, match=f"{name} must be .*, but got -1.5"):
        GARCH("y", pm.Normal.dist(), **SCALE | {name: -1.5}, observed=Y)
    model, at = free_model()
    at[[*SCALE, "first_scale"].index(name)] = -1.5
    assert model.compile_logp(mode=UNCOMPILED)({"v": at}) == -np.inf


@pytest.mark.parametrize("mode", [UNCOMPILED, pytest.param(None, marks=pytest.mark.long)])
def test_draws_start_from_the_data_and_have_independent_innovations(mode):
    with pm.Model():
        y = GARCH("y", Stable.dist(1.6, -0.3), **SCALE, **LAGS, observed=TABLE)
    draws, z = pm.draw(y, 40, random_seed=0, mode=mode), []
    assert_close(draws[:, :2], np.broadcast_to(TABLE[:2], (40, 2, 3)))
    for draw, j in np.ndindex(40, 3):
        start = first_scale(TABLE[:, j], **SCALE, **LAGS)
        series, location, s = recursion(draws[draw, :, j], **SCALE, **LAGS, first_scale=start)
        z.append(((series - location) / s)[2:])
    assert np.unique(np.round(z, 9)).size == np.size(z)
    assert scipy.stats.kstest(np.ravel(z), lambda z: stats.cdf(z, 1.6, -0.3)).pvalue > 0.001


def test_with_no_data_the_shape_comes_from_steps_dims_or_the_parameters():
    with pm.Model(coords={"t": range(7), "asset": ["a", "b"]}) as model:
        ARMA("steps", pm.Normal.dist(), ar=0.5, steps=4)
        ARMA("dims", pm.Normal.dist(), ar=0.5, dims=("t", "asset"))
        ARMA("wide", pm.Normal.dist(0, [1, 2, 3]), steps=4)
        GARCH("y", pm.Normal.dist(), **SCALE | {"floor": [1, 2, 3]}, dims=("t", "column"))
        prior = pm.sample_prior_predictive(3, compile_kwargs={"mode": UNCOMPILED}).prior
    shapes = [prior[rv.name].shape[2:] for rv in model.free_RVs]
    assert shapes == [(5,), (7, 2), (5, 3), (7, 3)]
    assert prior["y"].dims[2:] == ("t", "column")


def posterior_of(**draws):
    if az.__version__.startswith("0"):
        return az.from_dict(posterior=draws)
    return xr.DataTree.from_dict({"posterior": az.dict_to_dataset(draws)})


@pytest.mark.parametrize(("ar", "start"), [((), 1.0), ((), None), ((0.3, 0.1), None)])
def test_loo_runs_though_the_first_terms_hang_on_no_parameter(ar, start):
    days = pd.bdate_range("2020", periods=60)
    with pm.Model(coords={"day": days}):
        scale = SCALE | {"floor": pm.HalfNormal("floor"), "first_scale": start}
        GARCH("y", pm.StudentT.dist(3), **scale, ar=ar, observed=Y, dims="day")
        idata = posterior_of(floor=np.random.default_rng(0).normal(0.2, 0.005, (2, 400)))
        pm.compute_log_likelihood(idata, progressbar=False, compile_kwargs={"mode": UNCOMPILED})
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "day")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert (az.loo(idata, pointwise=True).pareto_k < 0.7).all()


def test_the_recursion_runs_through_imputed_values_and_conditions_on_the_first_present():
    y, whole = TABLE.copy(), TABLE.copy()
    y[[0, 2, 20, 21], 0] = y[39, 2] = np.nan
    with pm.Model() as model, pytest.warns(ImputationWarning):
        GARCH("y", Stable.dist(1.6, -0.3), **SCALE, **LAGS, observed=y)
    want = [
        by_default(whole[:, j], skipped=np.flatnonzero(np.isnan(y[:, j])), conditioned=given)
        for j, given in enumerate([(1, 3), (0, 1), (0, 1)])
    ]
    want, missing = np.transpose(want), np.isnan(y)
    assert_close(terms(model, "y_observed", y_unobserved=whole[missing]), want[~missing])
    assert_close(terms(model, "y_unobserved", y_unobserved=whole[missing]), want[missing])
    assert_close(model.initial_point()["y_unobserved"][1], (y[1, 0] + y[3, 0]) / 2)


@pytest.mark.statistical
def test_an_autoregression_with_a_gap_against_quadrature():
    y = recursion(np.r_[0, np.full(39, np.nan)], z=Y, ar=[0.6])[0]
    y[20] = np.nan
    with pm.Model() as model, pytest.warns(ImputationWarning):
        ARMA("y", Stable.dist(1.6), ar=pm.Uniform("phi", -1, 1), observed=y)
    draws, _ = Runner(model).run([pm.NUTS(model=model)], draws=2000)
    phi, u = np.linspace(-1, 1, 801)[:, None], np.linspace(-7, 7, 801)
    gap = np.sinh(u)
    log = stats.logpdf(np.delete(y[1:] - phi * y[:-1], [19, 20], axis=1), 1.6).sum(1, keepdims=True)
    log = log + stats.logpdf(gap - phi * y[19], 1.6) + stats.logpdf(y[21] - phi * gap, 1.6)
    weights, exact = np.exp(log - log.max()) * np.cosh(u), {}
    draws = {"phi": draws["phi"], "gap": np.arcsinh(draws["y_unobserved"][:, 0])}
    for name, values in {"phi": phi, "gap": u}.items():
        mean, square = (trapezoid(trapezoid(weights * values**k)) for k in (1, 2))
        total = trapezoid(trapezoid(weights))
        exact[name] = mean / total, square / total - (mean / total) ** 2
    assert_mixed(draws, 300)
    assert_within_four(errors_from_exact(draws, exact))


@pytest.mark.statistical
@pytest.mark.parametrize("design", DESIGNS)
def test_calibration(design):
    for name, found in ranks(design, 150, seed=1).items():
        centred = (found - KEPT / 2) / np.arange(KEPT + 1).std()
        errors = {"shift": centred.mean(), "spread": ((centred**2).mean() - 1) / np.sqrt(0.8)}
        assert_within_four({f"{k} of {name}": e * np.sqrt(found.size) for k, e in errors.items()})


def test_a_model_survives_pickling_and_freezing():
    with pm.Model(coords={"t": range(60)}) as model:
        scale = SCALE | {"floor": pm.Flat("floor")}
        GARCH(
            "y", Stable.dist(1.6), **scale, **LAGS, observed=pm.Data("data", Y, dims="t"), dims="t"
        )
    for copy in (cloudpickle.loads(cloudpickle.dumps(model)), freeze_dims_and_data(model)):
        assert_close(terms(copy, floor=0.2), terms(model, floor=0.2))
    assert "GARCH(Stable(" in model.str_repr()


def test_a_batch_of_parameters_is_vectorised():
    model, at = free_model()
    batch = pt.matrix()
    logps = pytensor.graph.vectorize_graph(model.logp(), {model.value_vars[0]: batch})
    got = logps.eval({batch: [at, 0.9 * at]}, mode=UNCOMPILED)
    assert_close(got[1], model.compile_logp(mode=UNCOMPILED)({"v": 0.9 * at}))


BAD = {
    "random variable 'z', but must be an unnamed": lambda: {"innovation_dist": pm.Normal("z")},
    "unnamed distribution.* but got an expression": lambda: {
        "innovation_dist": 2 * pm.Normal.dist()
    },
    "unnamed distribution.* but got <class": lambda: {"innovation_dist": Stable},
    "continuous and scalar, but Poisson": lambda: {"innovation_dist": pm.Poisson.dist(1)},
    "but RoundedStable is not": lambda: {"innovation_dist": RoundedStable.dist(1.5, width=1)},
    "but Dirichlet is not.*MvStable": lambda: {"innovation_dist": pm.Dirichlet.dist([1, 1])},
    r"size 2, so observed must be a table.*\(60,\)": lambda: {
        "innovation_dist": pm.MvNormal.dist([0, 0], np.eye(2))
    },
    r"size 1, so .*\(40, 3\)": lambda: {
        "innovation_dist": pm.MvNormal.dist(0, np.eye(1)),
        "observed": TABLE,
    },
    "floor must be at least 0": lambda: {"floor": Y},
    "2 points, but must be longer than its 2 lags": lambda: {"observed": Y[:2]},
    "3 points, but must be longer than its 4 lags": lambda: {"observed": Y[:3], "ma": [0.1] * 4},
    "has 2 values that are not missing": lambda: {"observed": [1, np.nan, np.nan, 2]},
    "Column 1 of 'y' has 0 values": lambda: {"observed": TABLE * [1, np.nan, 1]},
    "infinite at position 3, 1": lambda: {
        "observed": np.where(TABLE[3, 1] == TABLE, np.inf, TABLE)
    },
    "a series in each column, but has shape": lambda: {"observed": np.ones((9, 2, 2))},
    r"mu must broadcast to .*\(60,\).*\(59,\)": lambda: {"mu": np.ones(59)},
    r"mu must broadcast .*\[:, None\]": lambda: {"observed": TABLE, "mu": np.ones(40)},
    r"innovation_dist must broadcast .*\(2,\)": lambda: {"innovation_dist": Stable.dist([1, 2])},
    r"memory must be a scalar, but .*\(60,\)": lambda: {"memory": np.ones(60)},
    r"power must be .*\(3,\) with an element": lambda: {"observed": TABLE, "power": [1, 2]},
    r"floor must broadcast.*\[:, None\]": lambda: {"observed": TABLE, "floor": np.ones(40)},
    "lags are its first axis": lambda: {"observed": TABLE, "ar": pm.Normal("a", shape=(4, 2))},
    "ar must be finite": lambda: {"ar": [np.inf]},
    "table's time and its columns": lambda: {"observed": TABLE, "dims": "t"},
    "'pair' must match the columns": lambda: {"observed": TABLE, "dims": ("t", "pair")},
    "mu must broadcast.* steps is one less": lambda: {"observed": None, "steps": 60, "mu": Y},
    "but Hurdle.* is not": lambda: {"innovation_dist": pm.HurdleGamma.dist(0.5, 1, 1)},
    "one length": lambda: {"steps": 60},
    "not random, as a Minibatch": lambda: {"observed": pm.Minibatch(Y, batch_size=9)},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause_and_adds_nothing(message):
    with pm.Model(coords={"pair": [0, 1]}) as model:
        good = {"innovation_dist": pm.Normal.dist(), "observed": Y, **SCALE, **LAGS}
        with pytest.raises((TypeError, ValueError), match=message):
            GARCH("y", **good | BAD[message]())
    assert "y" not in model.named_vars
    assert list(model.coords) == ["pair"]


DOUBTFUL = {
    "y has ties: 30 of its 60": {"observed": np.where(np.arange(60) % 2, Y, 0)},
    "gap from 20 of 12 values.*Structural": {
        "observed": np.where(abs(np.arange(60) - 25.5) < 6, np.nan, Y),
        "ar": 0.5,
    },
    "Column 1 of 'y' has a gap from 30 that hides a jump": {
        "observed": np.c_[Y, np.r_[Y[:30], np.nan, 40 + Y[31:]]],
        "ar": 0.5,
    },
    "looks like prices.*diff": {"observed": 100 + np.cumsum(Y)},
    "90 series of 3 times": {"observed": np.resize(Y, (3, 90)) + np.arange(90)},
}


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("message", DOUBTFUL)
def test_doubtful_input_is_warned_of_once(message):
    with pm.Model() as model, pytest.warns(UserWarning, match=message) as caught:
        GARCH("y", Stable.dist(1.5), **SCALE, **DOUBTFUL[message])
        model.logp()
    assert sum(w.category is UserWarning for w in caught) == 1


def test_gaps_that_mix_well_are_not_warned_of():
    long, by_a_crash = Y.copy(), Y.copy()
    long[20:40], by_a_crash[30:32] = np.nan, [np.nan, -50]
    with pm.Model(), pytest.warns(ImputationWarning) as caught:
        GARCH("a", Stable.dist(1.5), **SCALE, observed=long)
        GARCH("b", Stable.dist(1.5), **SCALE, ar=0.1, observed=by_a_crash)
        ARMA("c", pm.Normal.dist(), ar=0.9, observed=np.r_[Y[:30], np.nan, 40 + Y[31:]])
    assert {w.category for w in caught} == {ImputationWarning}


def test_a_gap_that_comes_later_is_refused():
    with pm.Model() as model:
        ARMA("y", Stable.dist(1.5), ar=0.5, steps=pm.Data("steps", 2))
    with pytest.raises(ValueError, match="'y' have NaN"):
        pm.logp(model["y"], [1, np.nan, 2])


def test_under_float32_only_the_results_are_rounded():
    y = np.where(np.arange(60) == 9, np.nan, Y)
    with pytensor.config.change_flags(floatX="float32"):
        with pm.Model() as model, pytest.warns(ImputationWarning):
            GARCH("y", Stable.dist(1.6, -0.3), **SCALE, **LAGS, observed=y)
        assert model.initial_point()["y_unobserved"].dtype == model["y"].dtype == "float32"
        got = terms(model, "y_observed", y_unobserved=np.float32([Y[9]]))
    want = by_default(Y, skipped=[9])
    np.testing.assert_allclose(got, np.delete(want, 9), 1e-5, 1e-9)


def test_ties_are_warned_of_for_a_stable_law_and_not_for_a_stable_prior():
    tied = np.where(np.arange(60) % 2, Y, 0)
    with pm.Model():
        with warnings.catch_warnings(action="error", category=UserWarning):
            ARMA("x", pm.Normal.dist(Stable("centre", 1.5)), observed=tied)
        with pytest.warns(UserWarning, match="y has ties"):
            ARMA(
                "y",
                pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(), Stable.dist(1.5)]),
                observed=tied,
            )


def test_ties_that_come_by_set_data_are_warned_of():
    with pm.Model() as model:
        ARMA("y", Stable.dist(1.5), ar=0.5, observed=pm.Data("data", Y))
        pm.set_data({"data": np.where(np.arange(60) % 2, Y, 0)})
    with pytest.warns(UserWarning, match="y has ties"):
        model.logp()
