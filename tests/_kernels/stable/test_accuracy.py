import csv
import math

import numpy as np
import pytest
from flint import arb
from scipy import special

from pymc_stable import stats
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from tests.reference import make_table, oracle
from tests.reference.compare import FOLDER, PARTIALS, VALUES, error, errors, read_table, standard

VALUE_TOLERANCE, PARTIAL_TOLERANCE = 1e-11, 1e-6


@pytest.fixture(scope="module", params=["stored", pytest.param("fresh", marks=pytest.mark.long)])
def table(request, tmp_path_factory):
    if request.param == "stored":
        return read_table()
    path = tmp_path_factory.mktemp("reference") / "fresh.csv"
    make_table.main(1, 12, path)
    return read_table(path)


@pytest.mark.parametrize("company", [0, 2000])
def test_reference_rows(table, company):
    found = errors(table, company)
    assert max(found[name].max() for name in VALUES) < VALUE_TOLERANCE
    assert max(found[name].max() for name in PARTIALS) < PARTIAL_TOLERANCE


def hard_inputs():
    with open(FOLDER / "hard_inputs.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("row", hard_inputs(), ids=lambda row: "_".join(row.values()))
def test_inputs_that_other_libraries_get_wrong(row):
    x, *parameters = (float(row[name]) for name in ("x", "alpha", "beta", "mu", "sigma"))
    function = getattr(stats, row["function"])
    for points in ([x], x * np.append(1, np.linspace(0.9, 1.1, 3000))):
        got = function(points, *parameters, parameterization=row["parameterization"])[0]
        assert error(got, float(row["expected"])) < VALUE_TOLERANCE


@pytest.mark.parametrize("alpha", [0.003, 0.02, 0.07, 0.15])
@pytest.mark.parametrize("beta", [-1.0, 0.0, 0.6])
def test_small_alpha_close_to_zeta(alpha, beta):
    for y in (-1e-25, -1e-4, 1e-12, 1e9):
        x = (arb(y) - beta * (arb(alpha) / 2).tan_pi()).mid()
        if abs(beta) == 1 and abs(y) < 1e-20:  # the oracle takes this for the support's edge
            continue
        want = [-math.inf if v is None else float(v) for v in oracle.zolotarev(x, alpha, beta)]
        got = [standard(kind, y, alpha, beta, True)[0] for kind in (DENSITY, CUMULATIVE, SURVIVAL)]
        assert error(np.array(got), np.array(want)).max() < VALUE_TOLERANCE


@pytest.mark.parametrize("alpha", [0.1, 0.25, 0.6, 0.9, 1.4])
@pytest.mark.parametrize("beta", [0.0, -0.3, 0.9])
def test_closed_form_at_zeta(alpha, beta):
    def log_density(a, b, order=1):
        """Zolotarev's value at zeta (order 1); order 2 gives the slope there."""
        eta = np.arctan(b * np.tan(np.pi * a / 2))
        wave = np.cos(eta / a) if order == 1 else np.sin(2 * eta / a)
        return np.log(special.gamma(order / a + 0j) / a / np.pi * np.cos(eta) ** (order / a) * wave)

    value, tiny = log_density(alpha, beta), 1e-30j
    slope = 0 if beta == 0 else np.exp(log_density(alpha, beta, 2) - value).real
    by_alpha = (log_density(alpha + 1e-6, beta) - log_density(alpha - 1e-6, beta)).real / 2e-6
    want = np.array([value.real, slope, by_alpha, log_density(alpha, beta + tiny).imag / 1e-30])
    assert error(standard(DENSITY, 0.0, alpha, beta, True), want).max() < 1e-7


def test_gaussian_cauchy_and_levy_over_the_range_of_a_double():
    x = np.geomspace(1e-3, 1e150, 400)
    gaussian = -(x**2) / 4 - np.log(4 * np.pi) / 2
    assert error(stats.logpdf(x, 2, 0.5), gaussian).max() < VALUE_TOLERANCE
    assert error(stats.logsf(x, 2), special.log_ndtr(-x / np.sqrt(2))).max() < VALUE_TOLERANCE
    x = np.geomspace(1e-200, 1e308, 400)
    cauchy = -np.log(np.pi) - np.logaddexp(0, 2 * np.log(x))
    assert error(stats.logpdf(-x, 1), cauchy).max() < VALUE_TOLERANCE
    levy = -np.log(2 * np.pi) / 2 - 1.5 * np.log(x) - 0.5 / x
    assert error(stats.logpdf(x, 0.5, 1, parameterization="S1"), levy).max() < VALUE_TOLERANCE


@pytest.mark.parametrize("alpha", [1.2, 1.7])
def test_far_light_tail_is_its_saddle_point_value(alpha):
    y = np.array([3.7e15, 1e17, 1e30])
    saddle = (y * abs(np.cos(np.pi * alpha / 2)) / alpha) ** (1 / (alpha - 1))
    for function in (stats.logpdf, stats.logsf):
        got = function(y, alpha, -1, parameterization="S1")
        np.testing.assert_allclose(got, -y * saddle * (1 - 1 / alpha), rtol=1e-11)


def test_partials_across_an_edge_are_the_one_sided_ones():
    step = 1e-13
    for x, alpha, beta, channel in [(-4.0, 1.5, 1.0, 3), (-2.5, 1.0, 1.0, 3), (7.0, 2.0, 0.3, 2)]:
        inside = arb(alpha) - step * (channel == 2), arb(beta) - step * (channel == 3)
        rise = oracle.zolotarev(x, alpha, beta)[0] - oracle.zolotarev(x, *inside)[0]
        for points in ([x], x * np.append(1, np.linspace(0.5, 1.5, 3000))):
            got = standard(DENSITY, points, alpha, beta)[channel, 0]
            assert got == pytest.approx(float(rise) / step, rel=1e-5)


@pytest.mark.parametrize("kind", [CUMULATIVE, SURVIVAL])
@pytest.mark.parametrize("from_zeta", [False, True])
def test_partials_of_the_tail_probabilities(kind, from_zeta):
    x = np.array([-300, -9, -2.2, -0.3, 0.01, 0.6, 4, 40])[:, None, None]
    point = [x, np.array([0.25, 0.6, 0.85, 1.1, 1.6, 1.95])[:, None], np.array([-0.99, 0, 0.5])]
    got = standard(kind, *point, from_zeta)
    for i in range(3):
        up, down = (
            standard(kind, *(v + step * (i == j) for j, v in enumerate(point)), from_zeta)[0]
            for step in (1e-6, -1e-6)
        )
        assert error(got[i + 1], (up - down) / 2e-6).max() < 1e-5
