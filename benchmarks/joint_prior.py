"""What the manual's joint prior for alpha and beta changes, against independent uniform priors."""

import arviz as az
import numpy as np
import pymc as pm

from pymc_stable import Stable, stats

POINTS = 500
LAWS = [(2.0, 0.0), (1.6, 0.8)]


def main() -> None:
    with pm.Model():
        data, joint = pm.Data("data", np.zeros(POINTS)), pm.Data("joint", 0.0)
        alpha = pm.Uniform("alpha", 0.5, 2)
        room = joint * pm.math.tanh(5 * (2 - alpha)) + (1 - joint)
        beta = pm.Deterministic("beta", pm.math.tanh(room * pm.Logistic("skew", 0, 0.5)))
        Stable("y", alpha, beta, pm.Normal("mu"), pm.HalfNormal("sigma"), observed=data)
        step = pm.NUTS()
        print("Medians and 90% intervals of alpha, beta, and the 1-in-10,000 quantile")
        for law in LAWS:
            for prior in ("independent", "joint"):
                sample = stats.rvs(*law, size=POINTS, rng=0)
                pm.set_data({"data": sample, "joint": float(prior == "joint")})
                idata = pm.sample(2000, step=step, chains=2, cores=1, random_seed=1, quiet=True)
                draws = [idata.posterior[name].values for name in ("alpha", "beta", "mu", "sigma")]
                spans = [
                    "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(values, [0.5, 0.05, 0.95]))
                    for values in (*draws[:2], stats.ppf(1e-4, *draws))
                ]
                divergences = int(idata.sample_stats["diverging"].sum())
                ess = min(az.ess(values) for values in draws)
                print(law, prior, *spans, f"{divergences} divergences, ESS {ess:.0f}", sep=" | ")


if __name__ == "__main__":
    main()
