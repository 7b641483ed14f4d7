"""The elliptical stable law on NumPy arrays: its log-density, and draws."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from pymc_stable._types import Array, Floats, Indices, Mask, Namespace, Numeric, Seed
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.stats.shared_scale import draw_shared_scale

_ASYMMETRY = 1e-6  # of a correlation: what rounding, even in single precision, can explain


@refuses_scipy_keywords
def mv_logpdf(
    x: ArrayLike, alpha: ArrayLike, mu: ArrayLike = 0.0, scale: ArrayLike | None = None
) -> Floats:
    """The log-density of the elliptical stable law.

    Parameters
    ----------
    x : array_like of shape (..., d)
        A row with missing values (NaN) gets the density of its other values, or 0 if it has none.
    alpha : array_like of shape (...)
    mu : array_like of shape (..., d), or a number
    scale : array_like of shape (..., d, d), optional
        As in :class:`pymc_stable.MvStable`. By default, the identity. The leading axes broadcast.

    Returns
    -------
    float or ndarray of shape (...)
        One for each row.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.mv_logpdf([0, 1], 1.71, scale=[[10, 7.5], [7.5, 10]]).round(6))
    -4.41304
    """
    points = _checked_rows("x", x)
    index, centre, matrix = _checked_law(alpha, mu, scale)
    shape = _common_shape(index, centre, matrix, points.shape)
    with np.errstate(over="ignore"):
        z = np.broadcast_to(points - centre, shape)
        log_size = np.zeros(())
        if matrix is not None:  # so that the columns' units cannot affect the linear algebra
            sizes, correlation = _standardised(matrix)
            z, log_size = z / sizes, np.log(sizes)
    seen, infinite = ~np.isnan(z), np.isinf(z).any(axis=-1)
    z, log_size = np.where(np.isfinite(z), z, 0.0), (seen * log_size).sum(axis=-1)
    if matrix is not None:
        z, log_determinant = whitened_margins(z, seen, correlation)
        log_size = log_size + log_determinant
    dimensions = np.array(shape[-1]) if seen.all() else seen.sum(axis=-1)
    return np.where(infinite, -np.inf, with_gradient(z, index, dimensions)[0] - log_size)[()]


@refuses_scipy_keywords
def mv_rvs(
    alpha: ArrayLike,
    mu: ArrayLike = 0.0,
    scale: ArrayLike | None = None,
    *,
    given: ArrayLike | None = None,
    size: int | tuple[int, ...] | None = None,
    rng: Seed = None,
) -> Array:
    """Draw from the elliptical stable law.

    Parameters
    ----------
    alpha, mu, scale : array_like
        As in :func:`mv_logpdf`. The dimension d is that of `mu`, `scale` or `given`.
    given : array_like of shape (..., d), optional
        Rows with NaN where values are to be drawn. The other values are kept, and the draws follow
        the exact law given them. Its leading axes broadcast with those of the parameters.
    size : int or tuple of int, optional
        The shape of the result, without its last axis. By default, that of the parameters.
    rng : numpy.random.Generator or int, optional
        The source of randomness, or a seed for one.

    Returns
    -------
    ndarray of shape (..., d)
        Each row is a draw.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> stats.mv_rvs(1.7, scale=[[1, 0.5], [0.5, 2]], size=100, rng=1).shape
    (100, 2)
    >>> crash = stats.mv_rvs(1.7, scale=[[1, 0.5], [0.5, 2]], given=[-20, float("nan")], size=9999)
    >>> print((crash[:, 0] == -20).all(), (crash[:, 1] < 0).mean() > 0.6)
    True True
    """
    index, centre, matrix = _checked_law(alpha, mu, scale)
    known = None if given is None else _checked_given(given)
    *batch, width = _common_shape(index, centre, matrix, () if known is None else known.shape)
    generator = np.random.default_rng(rng)
    angle = generator.uniform(0, np.pi, batch if size is None else size)
    if np.broadcast_shapes(tuple(batch), angle.shape) != angle.shape:
        raise ValueError(f"size {size} cannot hold parameters for rows of shape {tuple(batch)}")
    exponential = generator.standard_exponential(angle.shape)
    normal = generator.standard_normal((*angle.shape, width))
    with np.errstate(over="ignore"):  # a tiny alpha can draw past 1e308
        spread = gaussian_scale(angle, exponential, index, np)
        if known is None and matrix is None:
            return centre + spread[..., None] * normal
        sizes, correlation = _standardised(np.eye(width) if matrix is None else matrix)
        if known is None:
            normal = sizes * times(np.linalg.cholesky(correlation), normal)
            return centre + spread[..., None] * normal
        z = np.broadcast_to((known - centre) / sizes, normal.shape)
        drawn = _completed(z, correlation, index, spread, normal, generator)
        return np.where(np.isnan(known), centre + sizes * drawn, known)


def _checked_given(given: ArrayLike) -> Array:
    known = _checked_rows("given", given)
    if np.isinf(known).any():
        raise ValueError("given must be finite. Write NaN where a value is to be drawn")
    return known


def _checked_rows(name: str, rows: ArrayLike) -> Array:
    array = as_floats(name, rows)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(
            f"{name} must have shape (..., d), with d at least 1, but has {array.shape}"
        )
    return array


def _completed(
    z: Array, matrix: Array, alpha: Array, spread: Array, normal: Array, rng: np.random.Generator
) -> Array:
    """Fill the gaps in centred rows. `spread` and `normal` are the parts of an unconditional draw.

    With a row's known values first, the Cholesky factor gives the others' conditional centre, and
    the factor of their conditional scale.
    """
    *batch, width = z.shape
    rows, normal, spread = z.reshape(-1, width), normal.reshape(-1, width), np.ravel(spread).copy()
    if matrix.ndim > 2:
        matrix = np.broadcast_to(matrix, (*batch, width, width)).reshape(-1, width, width)
    seen, radii = ~np.isnan(rows), np.zeros(len(rows))
    centres, noise = np.zeros((2, *rows.shape))
    for group, has in margins(seen) if rows.size else ():
        order, count = np.argsort(~has, kind="stable"), has.sum()
        own = matrix if matrix.ndim == 2 else matrix[group]
        factor, gaps = np.linalg.cholesky(own[..., order, :][..., order]), (group[:, None], ~has)
        whitened = times(np.linalg.inv(factor[..., :count, :count]), rows[group][:, has])
        radii[group] = np.hypot.reduce(whitened, axis=1, initial=0.0)
        centres[gaps] = times(factor[..., count:, :count], whitened)
        noise[gaps] = times(factor[..., count:, count:], normal[gaps])
    partial, alpha = seen.any(axis=1) & ~seen.all(axis=1), np.broadcast_to(alpha, batch).ravel()
    spread[partial] = draw_shared_scale(alpha[partial], seen[partial].sum(1), radii[partial], rng)
    return (centres + spread[:, None] * noise).reshape(z.shape)


def gaussian_scale(angle: Numeric, exponential: Numeric, alpha: Numeric, xp: Namespace) -> Numeric:
    """sqrt(2 A), by which a standard Gaussian vector becomes a standard stable one.

    A is positive stable with index a = alpha / 2. From U, uniform on (0, pi), and W, standard
    exponential, Kanter's formula gives it as

        A = sin(a U) / sin(U) * (sin((1 - a) U) / (W sin(U)))^((1 - a) / a).
    """
    a, sine = alpha / 2, xp.sin(angle)
    power = (xp.sin((1 - a) * angle) / (exponential * sine)) ** ((1 - a) / alpha)
    return xp.sqrt(2 * xp.sin(a * angle) / sine) * power


def check_widths(
    mu: tuple[int | None, ...], scale: tuple[int | None, ...], x: tuple[int | None, ...]
) -> None:
    """Refuse shapes that disagree on d. None is a length not yet known; mu's 1 fits any d."""
    widths = {"the data": x[-1:], "mu": () if mu[-1:] == (1,) else mu[-1:], "the scale": scale[-1:]}
    known = {name: width[0] for name, width in widths.items() if width and width[0] is not None}
    if len(set(known.values())) > 1:
        found = " and ".join(f"{width} in {name}" for name, width in known.items())
        raise ValueError(
            f"The shapes do not match: the number of variables is {found}. The last axis runs over "
            "the variables, so data have a row for each observation"
        )


def check_square(name: str, shape: tuple[int | None, ...]) -> None:
    if len(shape) < 2 or len({*shape[-2:]} - {None}) > 1 or 0 in shape[-2:]:
        raise ValueError(
            f"{name} must be a square matrix, of shape (..., d, d), but has shape {shape}. "
            "For a diagonal one, use np.diag or pt.diag"
        )


def check_symmetric(name: str, matrix: Array) -> None:
    sizes = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    if (np.abs(matrix - matrix.mT) > _ASYMMETRY * sizes[..., None] * sizes[..., None, :]).any():
        raise ValueError(
            f"{name} must be symmetric and positive definite, but is not symmetric. If it is a "
            "Cholesky factor L, pass L @ L.T"
        )


def times(matrix: Numeric, vectors: Numeric) -> Numeric:
    return vectors @ matrix.T if matrix.ndim == 2 else (matrix @ vectors[..., None])[..., 0]


def margins(seen: Mask) -> list[tuple[Indices, Mask]]:
    """Group the rows of a matrix by which values they have: each group's rows, and its columns."""
    packed = np.packbits(seen, axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1])
    return [(rows, seen[rows[0]]) for rows in groups]


def whitener(matrix: Array) -> tuple[Array, Array]:
    """The inverse of the Cholesky factor, and the log of that factor's determinant."""
    factor = np.linalg.cholesky(matrix)
    return np.linalg.inv(factor), np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)


def _checked_law(
    alpha: ArrayLike, mu: ArrayLike, scale: ArrayLike | None
) -> tuple[Array, Array, Array | None]:
    index, _, centre, _ = checked_parameters(alpha, 0.0, mu, 1.0)
    if scale is None:
        return index, centre, None
    matrix = as_floats("scale", scale)
    check_square("scale", matrix.shape)
    if not np.isfinite(matrix).all():
        raise ValueError("scale must be finite and positive definite, but has NaN or infinity")
    check_symmetric("scale", matrix)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "scale must be positive definite, but its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix).min():.3g}. Look for a correlation of 1 or more in size, "
            "or a variable that is a combination of others"
        ) from None
    return index, centre, matrix


def _common_shape(
    alpha: Array, mu: Array, matrix: Array | None, x: tuple[int, ...] = ()
) -> tuple[int, ...]:
    """The shape (..., d) to which the parameters broadcast, with points of shape `x`."""
    scale = () if matrix is None else matrix.shape
    check_widths(mu.shape, scale, x)
    try:
        return np.broadcast_shapes((*alpha.shape, 1), mu.shape, scale[:-1], x)
    except ValueError:
        given = {"alpha": alpha.shape, "mu": mu.shape, "scale": scale, "x or given": x}
        raise ValueError(
            "The shapes do not broadcast: "
            + ", ".join(f"{name} has {shape}" for name, shape in given.items() if shape)
            + ". They must be (...) for alpha, (..., d) for vectors, and (..., d, d) for scale"
        ) from None


def _standardised(matrix: Array) -> tuple[Array, Array]:
    """The variables' scales, to within a factor 2 so that nothing is rounded, and what remains."""
    sizes = np.exp2(np.frexp(np.diagonal(matrix, axis1=-2, axis2=-1))[1] // 2)
    return sizes, matrix / sizes[..., None] / sizes[..., None, :]


def whitened_margins(z: Array, seen: Mask, matrix: Array) -> tuple[Array, Array]:
    if seen.all():
        inverse, log_determinant = whitener(matrix)
        return times(inverse, z), log_determinant
    *batch, width = z.shape
    flat = z.reshape(-1, width)
    whitened, log_determinant = np.zeros_like(flat), np.zeros(len(flat))
    if matrix.ndim > 2:
        matrix = np.broadcast_to(matrix, (*batch, width, width)).reshape(-1, width, width)
    for rows, columns in margins(seen.reshape(-1, width)):
        own = matrix if matrix.ndim == 2 else matrix[rows]
        inverse, log_determinant[rows] = whitener(own[..., columns, :][..., columns])
        whitened[rows, : columns.sum()] = times(inverse, flat[rows][:, columns])
    return whitened.reshape(z.shape), log_determinant.reshape(batch)
