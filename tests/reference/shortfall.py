"""High-precision expected shortfall of the standard S0 law (needs python-flint).

Zolotarev's tail probability is the integral of exp(-g) / pi over an angle, where g is proportional
to y^p and p = alpha / (alpha - 1). Integrating that in y, from y to the tail's end, turns exp(-g)
into y E(1 - 1 / p, g) / |p|, with E the exponential integral. The package's method shares nothing
with this.
"""

from flint import arb

from tests.reference.oracle import NUDGE, PI, _adaptive


def upper_shortfall(q, x, alpha, beta):
    """x + E max(X - x, 0) / q: the shortfall if x is the quantile, to second order in its error."""
    a, b = arb(alpha) - (NUDGE if alpha == 1 else 0), arb(beta)
    y = (x + b * (a / 2).tan_pi()).mid()
    if y > 0:
        excess = _outward_integral(y, a, b)
    else:  # mirror it. If alpha > 1, the mean of y is 0.
        excess = _outward_integral(-y, a, -b) - (y if a > 1 else 0)
    return float(x + excess / q)


def _outward_integral(y, a, b):
    """For y > 0: the integral of sf from y on if a > 1, and else that of cdf from 0 to y."""
    turn = (b * (a / 2).tan_pi()).atan().mid()
    span, p = PI / 2 + turn / a, (a / (a - 1)).mid()
    base = (p * y.log() + turn.cos().log() / (a - 1)).mid()

    def g_and_jacobian(u):  # g falls as u grows
        hi = span / (1 + (u if a > 1 else -u).exp())
        lo = span / (1 + (-u if a > 1 else u).exp())
        log_g = base + (p - 1) * hi.sin().log() - p * (a * lo).sin().log()
        return (log_g + (hi + a * lo).sin().log()).mid().exp().mid(), lo * hi / span

    light = a < 1 or a == 2 or b == -1
    # Once g is small, a heavy tail's integrand falls as exp(-u / p).
    end = arb(60) if light else (100 + 50 * p + abs(base) / (p - 1)).mid()
    least = g_and_jacobian(end)[0]

    def level(excess):
        low, high = arb(-90), end
        for _ in range(120):
            middle = ((low + high) / 2).mid()
            low, high = (
                (middle, high) if g_and_jacobian(middle)[0] > least + excess else (low, middle)
            )
        return high

    def integrand(u):
        g, jacobian = g_and_jacobian(u)
        return [g.expint(1 - 1 / p) * jacobian]

    first, *inner = (level(excess) for excess in (150, 30, 5, 1, 0.03, 1e-5, 1e-12))
    ladder = [arb(sign * 3**k) for k in range(30) for sign in (-1, 1)]
    cuts = sorted([first, end, *(cut for cut in inner + ladder if first < cut < end)])
    return y * _adaptive(integrand, cuts, 1e-13)[0] / (PI * abs(p))
