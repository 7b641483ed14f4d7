"""A model's stable terms as the particle filters see them: with an element for each step.

A term is known by the number that its first shock has in the `System`. The noise comes after the
model's own shocks.
"""

from collections.abc import Sequence

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.mixing.model import Model, Term

_ABSENT = -10.0  # a mixing variable in a step that has none. It lies below every move's grid.


def non_gaussian_terms(model: Model) -> dict[int, Term]:
    """By number. Each mu and sigma has a row for each of the term's elements."""
    shock, k = model.shock, model.selection.shape[-1]
    if shock.is_joint():
        terms = {0: _once_a_time(model, shock)}
    else:
        terms = {j: _once_a_time(model, _row(shock, j)) for j in range(shock.mixed_rows())}
    if model.noise.mixing and model.has_joint_noise():
        terms[k] = _once_a_time(model, model.noise._replace(mu=np.zeros(model.noise.sigma.shape)))
    elif model.noise.mixing:
        noise = model.noise.map(lambda p: in_steps(model, model.in_rows(p)))
        terms[k] = noise._replace(mu=noise.mu[..., None, :], sigma=noise.sigma[..., None, :])
    return {number: term for number, term in terms.items() if term.alpha.min() < 2}


def has_rival_terms(model: Model) -> bool:
    """Whether more than one mixing variable of a time could explain an outlier."""
    terms = [term for term in (model.shock.mixed(), model.noise.map(model.in_rows)) if term.mixing]
    is_stable = (np.broadcast_to(term.alpha < 2, term.mixing[0].shape) for term in terms)
    return sum(int(each.any(axis=-1).sum()) for each in is_stable) > 1


def in_steps(model: Model, rows: np.ndarray) -> np.ndarray:
    """From a row for each of a time's values, or one for all. A constant stays one."""
    if (p := model.width()) == 1 or rows.shape[-2] == rows.shape[-1] == 1 < model.noise.mu.shape[
        -1
    ]:
        return rows[..., 0, :]
    shape = *rows.shape[:-2], p, model.noise.mu.shape[-1]
    return np.broadcast_to(rows, shape).mT.reshape(*shape[:-2], -1)


def by_time(model: Model, steps: Array) -> Array:
    """The reverse."""
    return steps.reshape(*steps.shape[:-1], -1, model.width()).mT


def _row(term: Term, j: int) -> Term:
    return term.map(lambda p: p[..., j % p.shape[-2], None, :])


def _once_a_time(model: Model, term: Term) -> Term:
    """One that comes in each time's first step."""
    is_first = np.arange(model.width())[:, None] == 0
    mixing = tuple(in_steps(model, np.where(is_first, v, _ABSENT)) for v in term.mixing)
    alpha, beta = (in_steps(model, p) for p in term[:2])
    mu, sigma = (in_steps(model, p[..., None, :]) for p in term[2:4])
    return Term(alpha, beta, mu, sigma, mixing)


def write_mixing(model: Model, number: int, steps: Indices, values: Sequence[Array]) -> None:
    """Set a term's first mixing variables at those steps, in place."""
    (times, columns), is_noise = (
        np.divmod(steps, model.width()),
        number == model.selection.shape[-1],
    )
    for v, new in zip((model.noise if is_noise else model.shock).mixing, values, strict=False):
        if is_noise and not model.has_joint_noise():
            model.in_rows(v)[columns, times] = new
        else:
            v[0 if is_noise else number, times[columns == 0]] = new[columns == 0]
