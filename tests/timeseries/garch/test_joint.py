"""Tables whose rows of innovations have a joint law, and floors that vary in time."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
from matplotlib import pyplot
from scipy.signal import lfilter
from statsmodels.tsa.statespace.varmax import VARMAX

from pymc_stable import ARMA, GARCH, MvStable, Stable, forecast, one_step, plot_series, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.reference.garch import first_scale, recursion
from tests.timeseries.results import result

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
SIGMA = np.array([[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 0.5]])
CENTRE, TABLE = np.array([0.1, 0, -0.2]), stats.mv_rvs(1.7, 0, SIGMA, size=60, rng=0)
EACH = {"floor": [0.1, 0.2, 0.3], "reaction": [0.2, 0.1, 0.0], "memory": [0.5, 0.7, 0.3]}
COMMON = {"asymmetry": 0.3, "power": 1.3, "ar": [0.4], "ma": [-0.2], "mu": 0.1}


def margin(law):
    def logpdf(z):
        seen = ~np.isnan(z)
        return law(CENTRE[seen], SIGMA[seen][:, seen]).logpdf(z[seen])

    return logpdf


LAWS = {
    "stable": (
        lambda **scale: MvStable.dist(1.7, mu=CENTRE, **scale or {"scale": SIGMA}),
        lambda z: stats.mv_logpdf(z, 1.7, CENTRE, SIGMA),
        lambda x: stats.cdf(x, 1.7),
    ),
    "Student-t": (
        lambda **scale: pm.MvStudentT.dist(5, mu=CENTRE, **scale or {"scale": SIGMA}),
        margin(lambda mu, scale: scipy.stats.multivariate_t(mu, scale, df=5)),
        scipy.stats.t(5).cdf,
    ),
    "Normal": (
        lambda **scale: pm.MvNormal.dist(CENTRE, **scale or {"cov": SIGMA}),
        margin(scipy.stats.multivariate_normal),
        scipy.stats.norm.cdf,
    ),
}


def by_loop(table, past=None, **changes):
    """z and s. The first scale is that of the `past`."""
    columns = []
    for j, y in enumerate(table.T):
        model = {name: values[j] for name, values in EACH.items()} | COMMON | changes
        model["first_scale"] = model.get("first_scale") or first_scale(
            (table if past is None else past)[:, j], **model
        )
        _, location, s = recursion(y, **model)
        columns.append([(y - location) / s, s])
    return np.transpose(columns, (1, 2, 0))


def rows_by_loop(logpdf, z, s):
    terms = [logpdf(row) if not np.isnan(row).all() else 0 for row in z]
    return terms - np.where(np.isnan(z), 0, np.log(s)).sum(axis=1)


def terms(model, name="y", **point):
    return model.compile_logp(model[name], sum=False, mode=UNCOMPILED)(point)[0]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("form", ["scale", "chol", "tau"])
def test_each_row_has_the_term_of_a_plain_loop(law, form):
    dist, logpdf, _ = LAWS[law]
    given = {
        "scale": {},
        "chol": {"chol": np.linalg.cholesky(SIGMA)},
        "tau": {"tau": np.linalg.inv(SIGMA)},
    }
    with pm.Model() as model:
        GARCH("y", dist(**given[form]), **EACH, **COMMON, observed=TABLE)
    np.testing.assert_allclose(terms(model), rows_by_loop(logpdf, *by_loop(TABLE)), 1e-10, 1e-10)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_diagonal_normal_is_a_table_of_independent_columns(has_gaps):
    table, totals = TABLE.copy(), []
    table[[0, 0, 1, 7, 7, 7], [0, 1, 1, 0, 1, 2]] *= np.nan if has_gaps else 1
    for dist in (pm.Normal.dist(0, [1, 2, 3]), pm.MvNormal.dist(0, np.diag([1, 4, 9]))):
        with pm.Model() as model:
            GARCH("y", dist, **EACH, **COMMON, observed=table)
        totals.append(
            model.compile_logp(mode=UNCOMPILED)(
                {"y_unobserved": np.arange(6.0)} if has_gaps else {}
            )
        )
    assert totals[0] == pytest.approx(totals[1], abs=1e-9)


@pytest.mark.parametrize("law", LAWS)
def test_a_row_in_which_one_column_is_still_given_counts_through_the_others(law):
    (dist, logpdf, _), table = LAWS[law], TABLE.copy()
    table[0, 1] = np.nan
    with pm.Model() as model:
        GARCH("y", dist(), **EACH, **COMMON, first_scale=1.0, observed=table)
    z, s = by_loop(TABLE, first_scale=1.0)
    z[:, 1], s[:, 1] = (a[:, 1] for a in by_loop(TABLE, first_scale=1.0, conditioned=[1]))
    got = terms(model, "y_observed", y_unobserved=TABLE[:1, 1])
    np.testing.assert_allclose(got, rows_by_loop(logpdf, z, s), 1e-10)


@pytest.mark.parametrize("law", [MvStable, pm.MvStudentT])
@pytest.mark.compiled
def test_the_gradient_against_differences(law):
    with pm.Model() as model:
        v = pm.Flat("v", shape=10)
        chol = pm.math.stack([1.0, 0.0, 0.0, v[0], 1.0, 0.0, v[1], 0.2, v[2]]).reshape((3, 3))
        floor = v[3:6] + v[6] * np.cos(np.arange(60))[:, None] ** 2
        GARCH(
            "y",
            law.dist(1 + v[7], chol=chol),
            floor=floor,
            reaction=v[8],
            memory=0.6,
            mu=v[9],
            observed=TABLE,
        )
    at, logp = np.linspace(0.2, 0.8, 10), model.compile_logp()
    want = [(logp({"v": at + step}) - logp({"v": at - step})) / 2e-6 for step in 1e-6 * np.eye(10)]
    np.testing.assert_allclose(model.compile_dlogp()({"v": at}), want, 1e-6, 1e-6)
    assert logp({"v": at * (np.arange(10) != 2)}) == -np.inf


def test_a_law_with_labels_follows_the_columns():
    names = ["a", "b", "c"]
    scale, centre = pd.DataFrame(SIGMA, names, names), pd.Series(CENTRE, names)
    with pm.Model() as model:
        law = MvStable.dist(1.7, mu=centre[::-1], scale=scale.iloc[[1, 2, 0], [1, 2, 0]])
        GARCH("y", law, **EACH, **COMMON, observed=pd.DataFrame(TABLE, columns=names))
    np.testing.assert_allclose(
        terms(model), rows_by_loop(LAWS["stable"][1], *by_loop(TABLE)), atol=1e-9
    )


@pytest.mark.parametrize("law", LAWS)
def test_scores_and_forecasts(law):
    (dist, logpdf, cdf), sizes = LAWS[law], np.diag(SIGMA) ** 0.5
    with pm.Model():
        GARCH("y", dist(), **EACH, **COMMON, observed=TABLE[:50])
        scores = one_step(result(), "y", observed=TABLE).isel(chain=0, draw=0)
        ahead = forecast(result(), "y", 2, paths=500, observed=TABLE, random_seed=0)
        drawn = pm.draw(pm.modelcontext(None)["y"], 20, random_seed=0)
        assert len(plot_series(result(5), "y", horizon=3)) == 6
    pyplot.close("all")
    z, s = by_loop(TABLE)
    assert scores["log_likelihood"].dims == ("time",) and np.isnan(scores["log_likelihood"][0])
    np.testing.assert_allclose(scores["log_likelihood"][1:], rows_by_loop(logpdf, z, s)[1:], 1e-10)
    np.testing.assert_allclose(scores["pit"][1:], cdf((z[1:] - CENTRE) / sizes), 1e-10)
    assert ahead.dims == ("chain", "draw", "path", "time", "series")
    futures = [
        by_loop(np.r_[TABLE, path], TABLE)[0][-2:] for path in ahead.values.reshape(-1, 2, 3)[:400]
    ]
    weights = np.array([1.0, -2, 1])
    for z in (
        np.concatenate(futures),
        np.concatenate([by_loop(y, TABLE[:50])[0][1:] for y in drawn]),
    ):
        sums = (z - CENTRE) @ weights / np.sqrt(weights @ SIGMA @ weights)
        assert scipy.stats.kstest(sums, cdf).pvalue > 1e-3


def test_a_table_of_one_column():
    with pm.Model() as model:
        ARMA("y", MvStable.dist(1.7, scale=[[4.0]]), observed=TABLE[:, :1])
    np.testing.assert_allclose(terms(model), stats.logpdf(TABLE[:, 0], 1.7, sigma=2))


def test_a_law_may_vary_in_time():
    stretch = 1 + np.arange(60.0) % 3
    with pm.Model():
        law = MvStable.dist(1.7, scale=SIGMA * pm.Data("x", stretch[:50])[:, None, None])
        ARMA("y", law, observed=TABLE[:50])
        scores = one_step(result(), "y", observed=TABLE, data={"x": stretch[50:]})
    want = stats.mv_logpdf(TABLE, 1.7, 0, SIGMA * stretch[:, None, None])
    np.testing.assert_allclose(scores["log_likelihood"][0, 0], want, 1e-10)


def test_scores_and_forecasts_after_gaps_are_a_kalman_filters():
    y, phi = (
        lfilter([1], [1, -0.8], stats.mv_rvs(2, 0, SIGMA / 2, size=40, rng=1), axis=0),
        0.8 * np.eye(3),
    )
    y[[5, 12, 12, 20, 20, 20, 21, 30, 31, 32, 39], [0, 1, 2, 0, 1, 2, 1, 2, 2, 2, 0]] = np.nan
    with pm.Model():
        ARMA("y", pm.MvNormal.dist(0, SIGMA), ar=[0.8], mu=5, observed=y[:4] + 5)
        scores = one_step(result(2), "y", observed=y + 5, random_seed=0).mean(("chain", "draw"))
        ahead = forecast(
            result(), "y", 1, paths=1000, observed=y + 5, random_seed=0
        ).values.reshape(-1, 3)
    root = np.linalg.cholesky(SIGMA)[np.tril_indices(3)]
    want = VARMAX(y, order=(1, 0), trend="n").filter(np.r_[phi.ravel(), root])
    terms = np.where(np.isnan(y).all(axis=1), np.nan, want.llf_obs)
    np.testing.assert_allclose(scores["log_likelihood"][1:], terms[1:], atol=0.03)
    sd = np.sqrt(np.diagonal(want.filter_results.predicted_state_cov))
    pit = scipy.stats.norm.cdf(y, want.filter_results.predicted_state.T[:-1], sd[:-1])
    np.testing.assert_allclose(scores["pit"][1:], pit[1:], atol=0.015)
    for column in ((ahead - 5 - want.forecast(1)) / sd[-1]).T:
        assert scipy.stats.kstest(column, "norm").pvalue > 1e-3


@pytest.mark.parametrize("jump", [0, 60])
@pytest.mark.parametrize("seen", [0.5, 20.0, np.nan])
def test_a_stable_score_after_a_gap_against_quadrature(jump, seen):
    """The second column is missing. If the first is too, it has no memory, and so drops out."""
    scale, y = SIGMA[:2, :2], np.array([[0.0, 0.0], [0.3, -0.2], [seen, np.nan], [0.4, jump + 1.0]])
    with pm.Model():
        ARMA("y", MvStable.dist(1.5, scale=scale), ar=[[0, 0.9]], observed=y[:2])
        scores = one_step(result(2), "y", observed=y, random_seed=0)["log_likelihood"].mean(
            ("chain", "draw")
        )
    e = np.linspace(-300, 300, 30001)
    first = stats.mv_logpdf(np.c_[np.full(e.size, seen), e], 1.5, 0, scale)
    second = stats.mv_logpdf(np.c_[np.full(e.size, 0.4), y[3, 1] - 0.9 * (e - 0.18)], 1.5, 0, scale)
    own = stats.mv_logpdf(y[2], 1.5, 0, scale)
    assert scores[3] == pytest.approx(
        np.log(np.trapezoid(np.exp(first + second), e)) - own, abs=0.04
    )
    assert np.isnan(seen) or scores[2] == pytest.approx(own, abs=1e-10)


def test_the_layout_of_a_table_in_memory_does_not_matter():
    table = TABLE.copy()
    table[55, 1] = np.nan
    with pm.Model():
        GARCH("y", LAWS["stable"][0](), **EACH, **COMMON, observed=table[:50])
        options = {"idata": result(), "name": "y", "random_seed": 0}
        scores = [one_step(**options, observed=y) for y in (table, np.asfortranarray(table))]
    np.testing.assert_array_equal(*(each["log_likelihood"] for each in scores))


def test_a_regressor_drives_the_floor():
    x, y = 1.0 * (np.arange(62) % 5 == 0), TABLE[:, 0]
    given = {"reaction": 0.2, "memory": 0.5, "first_scale": 1.0}
    with pm.Model() as model:
        floor = 0.1 + pm.Flat("monday") * pm.Data("x", x[:50])
        GARCH("y", Stable.dist(1.7), floor=floor, **given, observed=y[:50])
        idata, y = result(monday=3.0), np.where(np.arange(60) == 52, np.nan, y)
        scores = one_step(idata, "y", observed=y, data={"x": x[50:60]}, random_seed=0)
        ahead = forecast(
            idata, "y", 2, paths=1000, data={"x": [0, 1]}, random_seed=0
        ).values.reshape(-1, 2)
        with pytest.raises(ValueError, match="floor out of range"):
            forecast(idata, "y", 1, data={"x": [-1.0]})
    s = recursion(TABLE[:, 0], floor=0.1 + 3 * x[:60], **given)[2]
    np.testing.assert_allclose(terms(model, monday=3.0), stats.logpdf(y, 1.7, sigma=s)[:50], 1e-10)
    np.testing.assert_allclose(scores["scale"][0, 0, :53], s[:53], 1e-10)
    assert 3.1 < scores["scale"][0, 0, 55] < 3 * s[55]
    second = 3.1 + 0.2 * np.abs(ahead[:, 0]) + 0.5 * (s[50] - 3)
    assert scipy.stats.kstest(ahead[:, 1] / second, lambda z: stats.cdf(z, 1.7)).pvalue > 1e-3


def test_a_floor_that_is_the_same_at_every_time_is_a_constant_one():
    models = [pm.Model(), pm.Model()]
    for model, floor in zip(models, (EACH["floor"], np.tile(EACH["floor"], (60, 1))), strict=True):
        with model:
            GARCH("y", LAWS["stable"][0](), **EACH | {"floor": floor}, **COMMON, observed=TABLE)
    np.testing.assert_allclose(*map(terms, models), 1e-12, 1e-12)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.long
def test_arviz_has_a_term_for_each_row(has_gaps):
    table = TABLE.copy()
    table[[9, 20], [0, 2]] *= np.nan if has_gaps else 1
    with pm.Model(coords={"day": range(60), "asset": [*"abc"]}):
        law = MvStable.dist(pm.Uniform("alpha", 1, 2), scale=SIGMA)
        GARCH("y", law, **EACH, ar=[0.1], observed=table, dims=("day", "asset"))
        idata = pm.sample(100, tune=100, chains=2, cores=1, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        drawn = pm.sample_posterior_predictive(
            idata, var_names=list(idata.observed_data), progressbar=False
        )
    assert az.loo(idata).n_data_points == 60
    assert all(np.isfinite(values).all() for values in drawn.posterior_predictive.values())
