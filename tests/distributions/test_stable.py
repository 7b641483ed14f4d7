import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from pytensor.graph import rewrite_graph
from scipy.stats import kstest

from pymc_stable import Stable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

EVERY_FORM = pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
COMPILED_FORMS = pytest.mark.parametrize(
    "parameterization",
    ["S0", *(pytest.param(form, marks=pytest.mark.long) for form in ("S1", "B"))],
)
ALPHA = np.array([0.3, 0.7, 1.0, 1.0, 1.0, 1.5, 2.0])
BETA = np.array([1.0, -1.0, 1.0, -1.0, 0.3, -0.6, 0.5])
X = np.array([-np.inf, -40.0, -1.0, 2.5, 1e5, np.inf])[:, None]


@COMPILED_FORMS
def test_the_graphs_agree_with_stats(parameterization):
    alpha, beta = pt.dvector(), pt.dvector()
    law = Stable.dist(alpha, beta, 1, 3, parameterization=parameterization)
    q = np.array([-1, 0, 1e-9, 0.4, 1])[:, None]
    graphs = [pm.logp(law, X), pm.logcdf(law, X), pm.logccdf(law, X), pm.icdf(law, q)]
    functions = [(stats.logpdf, X), (stats.logcdf, X), (stats.logsf, X), (stats.ppf, q)]
    results = pytensor.function([alpha, beta], graphs)(ALPHA, BETA)
    for got, (function, at) in zip(results, functions, strict=True):
        want = function(at, ALPHA, BETA, 1, 3, parameterization=parameterization)
        np.testing.assert_allclose(got, want, rtol=1e-10)


@EVERY_FORM
def test_gradients_in_all_four_parameters(parameterization):
    v, x = pt.dvector(), np.array([-7.0, 0.4, 0.9, 30.0])
    law = Stable.dist(v[0], v[1], v[2], v[3], parameterization=parameterization)
    total = pm.logp(law, x).sum() + pm.logcdf(law, [2.0, np.inf]).sum() + pm.icdf(law, 0.3)
    function = pytensor.function([v], [total, pt.grad(total, v)], mode=UNCOMPILED)
    for point in np.array([[0.6, 0.0, 0.4, 2.0], [1.3, -0.7, 0.4, 0.5], [1.9, 0.2, -1.0, 1.0]]):
        want = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
        np.testing.assert_allclose(function(point)[1], want, rtol=1e-6, atol=1e-6)
    for point in ([1.0, 0.0, 0.4, 2.0], [1.0, 0.5, 0.4, 2.0], [2.0, 0.0, 0.4, 2.0]):
        assert np.isfinite(function(point)[1]).all()


@COMPILED_FORMS
@pytest.mark.compiled
def test_draws_follow_the_cdf(parameterization):
    law = Stable.dist(ALPHA, BETA, 1, 3, shape=(20000, 7), parameterization=parameterization)
    draws = pm.draw(law, random_seed=0)
    uniforms = stats.cdf(draws, ALPHA, BETA, 1, 3, parameterization=parameterization)
    assert kstest(uniforms, "uniform").pvalue.min() > 1e-4


@EVERY_FORM
def test_the_support_point_is_inside_the_support(parameterization):
    law = Stable.dist(ALPHA, BETA, 1, 3, shape=(2, 7), parameterization=parameterization)
    logp = pm.logp(law, support_point(law)).eval(mode=UNCOMPILED)
    assert logp.shape == (2, 7)
    assert (logp > -5).all()


def test_a_one_sided_law_has_nothing_outside_its_support():
    logp = pm.logp(Stable.dist(0.5, 1, parameterization="S1"), [-1.0, 0.0, 1.0]).eval(
        mode=UNCOMPILED
    )
    np.testing.assert_allclose(logp, [-np.inf, -np.inf, -0.5 - np.log(2 * np.pi) / 2])


@pytest.mark.parametrize("size", [None, (2, 3), (4, 1, 3), (3,)])
def test_the_inferred_shape_is_that_of_a_draw(size):
    mu = pytensor.shared(np.zeros((1, 3)), shape=(1, None))
    law = Stable.dist(1.5, 0, mu, size=size and tuple(map(pytensor.shared, size)))
    inferred = rewrite_graph(law.shape, include=("ShapeOpt", "canonicalize"), clone=True)
    assert tuple(inferred.eval(mode=UNCOMPILED)) == law.eval(mode=UNCOMPILED).shape


def test_shapes_and_resizing():
    assert Stable.dist([1, 2], sigma=[[1], [2], [3]]).shape.eval(mode=UNCOMPILED).tolist() == [3, 2]
    assert Stable.dist(1.5, size=(1, 4)).type.shape == (1, 4)
    assert pm.logp(Stable.dist(1.5, shape=3), 0.0).eval(mode=UNCOMPILED).shape == (3,)
    same = pt.as_tensor(np.float64(1))
    resized = change_dist_size(Stable.dist(0.5, same, same, same, parameterization="S1"), 500)
    assert resized.owner.op.parameterization == "S1"
    assert isinstance(resized.owner.op, Stable)
    assert pm.draw(resized, random_seed=1, mode=UNCOMPILED).min() > 1


@EVERY_FORM
def test_parameters_out_of_range(parameterization):
    v = pt.dvector()
    law = Stable.dist(v[0], v[1], 0, v[2], parameterization=parameterization)
    for graph in (pm.logp(law, 0.5), pm.logcdf(law, 0.5), pm.logccdf(law, 0.5), pm.icdf(law, 0.5)):
        function = pytensor.function([v], graph, mode=UNCOMPILED)
        for bad in ([0, 0, 1], [2.1, 0, 1], [np.nan, 0, 1], [1.5, 1.1, 1], [1.5, 0, -1]):
            with pytest.raises(ParameterValueError), np.errstate(all="ignore"):
                function(bad)


def test_in_a_model_they_give_minus_infinity():
    with pm.Model() as model:
        Stable("y", pm.Flat("alpha"), observed=np.float32([1, 2]))
    logp = model.compile_logp()
    assert [logp({"alpha": alpha}) for alpha in (-1.0, 0.0, 2.5)] == [-np.inf] * 3
    assert logp({"alpha": 1.3}) == pytest.approx(stats.logpdf([1, 2], 1.3).sum(), rel=1e-12)


@EVERY_FORM
def test_no_draw_comes_from_parameters_out_of_range(parameterization):
    law = Stable.dist([2.5, 1.5, 1.5], [0, 2, 0], 0, [1, 1, -1], parameterization=parameterization)
    with np.errstate(all="ignore"):
        assert np.isnan(pm.draw(law, mode=UNCOMPILED)).all()


def test_an_unknown_parameterization_lists_the_valid_ones():
    with pytest.raises(ValueError, match="'S0', 'S1', 'B'"):
        Stable.dist(1.5, parameterization="S2")


def test_a_model_prints_its_parameterization():
    with pm.Model() as model:
        Stable("a", 1.5)
        Stable("b", 1.5, parameterization="S1")
    assert "a ~ Stable(1.5, 0, 0, 1)" in model.str_repr()
    assert "b ~ StableS1(1.5, 0, 0, 1)" in model.str_repr()
