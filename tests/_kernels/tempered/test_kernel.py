"""The tempered kernel against the oracle, closed forms, its cumulants and its own limits."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as scipy_stats
from scipy.special import gamma

from pymc_stable import stats
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.entry import QUANTILE
from tests.processes import run
from tests.reference import tempered, tempered_stress
from tests.reference.compare import FOLDER, error, read_table
from tests.reference.compare import standard as stable
from tests.reference.tempered_compare import VALUES, errors, standard
from tests.strategies import alphas, betas

KINDS = (DENSITY, SURVIVAL, CUMULATIVE)
tempers = st.floats(-8, 2).map(lambda power: 10.0**power) | st.sampled_from([4.0, 100.0])
HARD = [  # (x, alpha, beta, temper)
    (0.0012, 0.07, 0.9, 2.02),  # near a branch point that is like a pole of high order
    (297.45, 0.642, 1.0, 52.7),  # the hyperbola's terms turn once a step
    (2.098, 1.0, -1 + 3e-11, 2e-4),  # a path that leans into a light tail
    (2.2454, 1.0, -1.0, 6.5e-5),
    (-3.0, 1.0, 1.0, 0.5),
    (12.0, 2 - 1e-14, 0.3, 0.2),  # a faint tail meets a Gaussian one
    (0.0, 0.15, 0.0, 1e-6),
    (0.0747, 0.1, -0.47, 2.5e-26),
    (-0.3213, 0.1, 1.0, 1e-3),  # at the end of the support
    (-190.0, 0.3, 0.5, 100.0),
]


def assert_accurate(table, company):
    for name, found in errors(table, company).items():
        assert found.max() < (1e-10 if name in VALUES else 1e-7), (name, found.argmax())


def as_table(rows):
    return dict(zip(tempered.COLUMNS, np.transpose(list(rows)), strict=True))


@pytest.mark.parametrize("company", [0, 300])
def test_the_stored_rows(company):
    assert_accurate(read_table(FOLDER / "tempered_table.csv"), company)


@pytest.mark.parametrize("count", [3, pytest.param(40, marks=pytest.mark.long)])
def test_fresh_rows(count):
    assert_accurate(as_table(tempered.fresh_rows(count, count)), 300)


def test_hard_rows():
    table = as_table(tempered.row_at(*point) for point in HARD)
    assert_accurate(table, 0)
    assert_accurate(table, 300)


def test_the_two_tails_meet_at_zero():
    """Each is found on its own path. A small alpha with a temper near 7 magnifies rounding most."""
    rng = np.random.default_rng(0)
    alpha, temper = 0.02 * 100 ** rng.random(20_000), 10 ** rng.uniform(-1, 2, 20_000)
    beta = rng.choice([1.0, 0.9, 0.5], 20_000)
    below, above = (
        standard(CUMULATIVE, 0, alpha, beta, temper),
        standard(SURVIVAL, 0, alpha, -beta, temper),
    )
    np.testing.assert_allclose(below[0], above[0], rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", [DENSITY, SURVIVAL])
def test_a_logarithm_that_overflows(kind):
    assert standard(kind, 1e308, 0.025, 1.0, 1e4)[0] == -np.inf


def normalizer(alpha, temper):
    return temper**alpha - ((temper + 1j) ** alpha).real


@pytest.mark.parametrize("temper", [1e-6, 0.3, 5.0, 100.0])
def test_the_inverse_gaussian(temper):
    weight = -1 / normalizer(
        0.5, temper
    )  # K(s) = -weight (sqrt(temper - s) - sqrt(temper)) + end s
    end, mean, shape = -weight * np.sqrt(temper + 1j).imag, weight / 2 / temper**0.5, weight**2 / 2
    law = scipy_stats.invgauss(mean / shape, end, shape)
    x = end + min(mean, shape) * np.geomspace(0.05, 30, 200)
    for kind, want in zip(KINDS, (law.logpdf, law.logsf, law.logcdf), strict=True):
        assert error(standard(kind, x, 0.5, 1, temper)[0], want(x)).max() < 1e-10
    outside = [standard(kind, end - 1e-6, 0.5, 1, temper)[0] for kind in KINDS]
    assert outside == [-np.inf, 0, -np.inf]
    assert stats.ppf(0, 0.5, 1, temper=temper) == pytest.approx(end, rel=1e-11)


@settings(max_examples=20)
@given(betas, tempers)
def test_the_gaussian(beta, temper):
    x, law = np.sinh(np.linspace(-30, 30, 61)), scipy_stats.norm(0, math.sqrt(2))
    for kind, want in zip(KINDS, (law.logpdf, law.logsf, law.logcdf), strict=True):
        assert error(standard(kind, x, 2, beta, temper)[0], want(x)).max() < 1e-11
    assert error(standard(DENSITY, x, 2, beta, temper)[1], -x / 2).max() < 1e-7


@pytest.mark.parametrize(
    "law", [(0.5, 0.6, 0.4), (1.3, -1.0, 0.2), (1.9, 0.3, 3.0), (0.2, -0.4, 20.0)]
)
def test_the_cumulants(law):
    alpha, beta, temper = law
    t = np.linspace(-7, 7, 20001)
    x = np.sinh(t)
    weights = stats.pdf(x, alpha, beta, temper=temper) * np.cosh(t) * (t[1] - t[0])
    mean = weights @ x
    second, third, fourth = (weights @ (x - mean) ** n for n in (2, 3, 4))
    want = [
        gamma(n - alpha)
        / gamma(-alpha)
        * temper ** (alpha - n)
        * beta ** (n % 2)
        / normalizer(alpha, temper)
        for n in (1, 2, 3, 4)
    ]
    want[0] += beta * ((temper + 1j) ** alpha).imag / normalizer(alpha, temper)
    assert_allclose(
        [weights.sum(), mean, second, third, fourth - 3 * second**2],
        [1, *want],
        rtol=1e-7,
        atol=1e-10,
    )
    assert stats.mean(alpha, beta, temper=temper) == pytest.approx(want[0], rel=1e-9)


@pytest.mark.parametrize("alpha", [0.3, 0.9, 1.5, 2 - 1e-9])
@pytest.mark.parametrize("x", [1e60, 1e150, 1e300])
def test_the_farthest_tail_is_one_jump(alpha, x):
    """The oracle cannot reach it."""
    beta, temper = -0.4, 3 / x
    jumps = (1 + beta) / 2 / gamma(-alpha) / -math.sin(math.pi * (1 - alpha) / 2)
    want = math.log(jumps) - (1 + alpha) * math.log(x) - 3
    got = standard(DENSITY, x, alpha, beta, temper)
    assert got[0] == pytest.approx(want, rel=1e-12)
    assert_allclose(
        [got[1] * x, got[3], got[4] * temper], [-4 - alpha, 1 / (1 + beta), -3], rtol=1e-9
    )


@given(alphas, betas, st.sampled_from(KINDS))
@settings(max_examples=40)
def test_it_becomes_the_stable_law(alpha, beta, kind):
    x = np.array([-300.0, -2.1, 0.013, 1.7, 40.0])
    want = stable(kind, x, alpha, beta)
    assert_array_equal(standard(kind, x, alpha, beta, 0.0), [*want, np.zeros(5)])
    got, is_seen = standard(kind, x, alpha, beta, 1e-200), want[0] > -1e100
    assert error(got[0], want[0])[is_seen].max() < 1e-10
    if abs(beta) < 1 and alpha < 2:
        assert error(got[:4], want).max() < 1e-7


@pytest.mark.long
def test_it_is_the_stable_kernel_to_the_bit_even_if_it_is_loaded_first():
    program = (
        "import numpy as np\n"
        "from tests.reference import compare, tempered_compare\n"
        "point = [-2.1, 0.013, 1.7], np.linspace(0.1, 0.8, 50)[:, None], 0.3\n"
        "got = tempered_compare.standard(0, *point, 0.0)[:4]\n"
        "np.testing.assert_array_equal(got, compare.standard(0, *point))"
    )
    for _ in ("perhaps compiled", "from the cache"):
        done = run(program)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("seam", [(1, 0.3), (0.8, 0.3), (0.5, 4.0)])
def test_it_is_smooth_through_alpha_1_and_between_frames(seam):
    x = np.array([-40.0, -3.0, 0.1, 2.0, 700.0])
    for kind in KINDS:
        at = standard(kind, x, seam[0], 0.7, seam[1])
        for step in (-1e-7, -1e-12, 1e-12, 1e-7):
            beside = standard(kind, x, seam[0] + step, 0.7, seam[1] + step)
            assert error(beside[0], at[0] + step * (at[2] + at[4])).max() < 1e-11
            assert error(beside[1:], at[1:]).max() < 1e-5


@given(alphas, betas, tempers, st.sampled_from(KINDS))
@settings(max_examples=60)
def test_panels_agree_with_lone_points(alpha, beta, temper, kind):
    x = stats.rvs(alpha, beta, temper=temper, size=600, rng=0) * np.resize([1, 1, 3], 600)
    together = standard(kind, x, alpha, beta, temper)[:, :24]
    alone = np.transpose([standard(kind, each, alpha, beta, temper) for each in x[:24]])
    assert error(together[0], alone[0], 1e-15 * np.abs(x[:24] * alone[1])).max() < 1e-10
    if abs(beta) < 1 and alpha < 2:
        units = np.array([[1], [1], [1], [temper]])
        assert error(together[1:] * units, alone[1:] * units).max() < 1e-6


@pytest.mark.parametrize("law", [(0.6, -0.1, 0.36), (1.0, 0.8, 0.01), (1.7, -0.9, 6.0)])
@pytest.mark.parametrize("function", ["tail", "quantile"])
def test_the_other_partials_are_slopes(law, function):
    def of(*point):
        if function == "tail":
            return np.hstack([standard(kind, *point) for kind in KINDS[1:]])
        return QUANTILE.pointwise(tuple(map(np.asarray, point)), CUMULATIVE)

    point = [np.array([-30, -1, 0.4, 8.0] if function == "tail" else [0.01, 0.3, 0.95]), *law]
    for i in range(4):
        step = 1e-4 * (law[2] if i == 3 else 0.1)
        up, down = (of(*(v + s * (i == j) for j, v in enumerate(point)))[0] for s in (step, -step))
        assert error(of(*point)[i + 1], (up - down) / (2 * step)).max() < 1e-5


def test_laws_in_any_order_with_invalid_ones_among_them():
    laws = np.array(
        [
            (1.5, 0, 0.1),
            (1.5, 0, 0),
            (1.5 - math.pi / 4, 0.25, 0.1),
            (1.5, 0, 0.2),
            (1.5, 0, -1),
            (np.nan, 0, 1),
            (0.01, 0, 1),
            (1, 2, 1),
            (1, 0, np.inf),
        ]
    )
    x = np.linspace(-5, 5, 900)
    for kind in KINDS:
        mixed = standard(kind, x, *np.tile(laws.T, 100))
        for i, law in enumerate(laws):
            assert_allclose(mixed[:, i::9], standard(kind, x[i::9], *law), rtol=1e-7, atol=1e-9)
            assert np.isnan(mixed[:, i::9]).all() == (i > 3)


@pytest.mark.parametrize("inputs", [8000, pytest.param(40_000, marks=pytest.mark.long)])
def test_stress(inputs):
    assert tempered_stress.run(inputs, seed=inputs) == {}
