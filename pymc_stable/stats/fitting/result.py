"""What a fit returns."""

from dataclasses import dataclass

import numpy as np

from pymc_stable._types import Array

NAMES = ("alpha", "beta", "mu", "sigma")
TEMPERED_NAMES = (*NAMES, "temper")


@dataclass(frozen=True, eq=False, repr=False)
class StableFit:
    """What :func:`fit` returns. It prints as a table.

    Attributes
    ----------
    alpha, beta, mu, sigma : float
        The estimates, in `parameterization`.
    temper : float
        Its estimate if the fit was `tempered`, and else 0.
    cov : ndarray of shape (4, 4), or (5, 5) if the fit was `tempered`
        Their covariance, from the observed information. A fixed parameter has zeros. One on the
        boundary has NaN, and the others' entries are conditional on it.
    stderr : dict
        Each parameter's standard error, by name: the root of its variance in `cov`.
    loglik : float
        The log-likelihood at the estimates. With `width`, it is of the bins' probabilities.
    parameterization : str
    on_boundary : tuple of str
        The estimates that have no standard error: alpha at 2 or at the floor of the search, and
        beta at 1 or -1. At alpha = 2 beta has no effect, so it is listed too, and given as 0.
        So is temper, which is also listed at 0, where the law is stable, and at 100.
    n : int
        How many points were used. Missing values are not.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> stats.fit(range(100)).on_boundary  # lighter tails than any stable law has
    ('alpha', 'beta')
    """

    alpha: float
    beta: float
    mu: float
    sigma: float
    cov: Array
    loglik: float
    parameterization: str
    on_boundary: tuple[str, ...]
    n: int | None = None  # an older pickle has none
    temper: float = 0.0

    @property
    def stderr(self) -> dict[str, float]:
        return dict(
            zip(TEMPERED_NAMES[: len(self.cov)], np.sqrt(np.diag(self.cov)).tolist(), strict=True)
        )

    def __repr__(self) -> str:
        rows = [("", "estimate", "std. error")]
        for name, error in self.stderr.items():
            estimate = getattr(self, name)
            if name in self.on_boundary:
                idle = name in ("beta", "temper") and self.alpha == 2
                why = "no effect at alpha = 2" if idle else "on the boundary"
                rows.append((name, f"{estimate:.5g}", f"none: {why}"))
            elif error:
                rows.append((name, _to_the_digits_of(error, estimate), f"{error:.3g}"))
            else:
                rows.append((name, f"{estimate:.15g}", "fixed"))
        column = max(13, *(len(row[1]) for row in rows))
        law = "Tempered stable" if "temper" in self.stderr else "Stable"
        title = f"{law} fit in {self.parameterization}: log-likelihood {self.loglik:.4f}"
        lines = [f"{name:6}{estimate:>{column}}  {error}" for name, estimate, error in rows]
        return "\n".join([title if self.n is None else f"{title}, from {self.n} points", *lines])


def _to_the_digits_of(error: float, estimate: float) -> str:
    """Write the estimate as far as the third digit of its standard error."""
    if not np.isfinite(error):
        return f"{estimate:.5g}"
    last, first = (int(np.floor(np.log10(v))) for v in (error / 100, max(abs(estimate), error)))
    if -6 < first < 12:
        return f"{round(estimate, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{estimate:.{min(first - last, 16)}e}"
