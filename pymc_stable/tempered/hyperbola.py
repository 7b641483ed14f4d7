"""The fast method: the trapezoidal rule on a hyperbola, whose nodes many points share.

With s = centre + radius cosh(t + i angle) and foci between the branch points, the integrand is
analytic in a strip around the real t, and dies doubly exponentially along it. So the rule converges
geometrically (Boyarchenko and Levendorskii call this sinh-acceleration), and a point costs one complex
exponential for each of some forty nodes. The line is cut into zones, with a path for each.
"""

import math

from pymc_stable._types import Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.law import DENSITY, declined, logarithm
from pymc_stable.tempered.law import Frame, Result, exponent_at
from pymc_stable.vectors.elementary import cis, exp, reciprocal
from pymc_stable.vectors.lanes import (
    Octet,
    count_from,
    imag,
    join,
    lane,
    load8,
    magnitude,
    quad,
    real,
    repeat8,
    scratch_record,
    store,
    total,
    totals,
)

_FIRST_ZONE, _ZONE_RATIO, _ZONES = 3.0, 4.0, 6  # on each side
_MOST_BLOCKS = 32  # of eight nodes. They reach down to a temper of about 1e-12
_DECAY = 34.0  # the step is such that the rule's error is exp(-this) of the terms' size
_TOLERANCE = 4e-12
_ROUNDING, _NEGLIGIBLE = 2e-16, 1e-16  # of the terms' size

# A block's rows. The complex ones take two.
_EXPONENT, _NODE, _VALUE, _BY_X, _BY_ALPHA, _BY_BETA, _BY_TEMPER, _SIZES = range(0, 128, 16)
_BLOCK = 128

_PATH = scratch_record(
    [("blocks", "i8")]
    + [(name, "f8") for name in ("radius", "cosine", "sine", "step")]
    + [(name, "f8") for name in ("crossing", "height", "pole", "coarse_pole")]
    + [("nodes", "f8", _MOST_BLOCKS * _BLOCK)]
)
PATHS = scratch_record([("paths", _PATH, 2 * _ZONES)])


@inline
def forget_paths(methods: Record) -> None:
    for i in range(2 * _ZONES):
        methods.paths[i].blocks = 0


@inline
def _put(path: Record, start: int, row: Octet) -> None:
    store(path.nodes, start, real(row))
    store(path.nodes, start + 8, imag(row))


@inline
def _get(path: Record, start: int) -> Octet:
    return join(load8(path.nodes, start), load8(path.nodes, start + 8))


@inner
def _lay_path(path: Record, frame: Frame, kind: int, zone: int) -> None:
    """Cross near the zone's saddle point, and lean as far as exp(K) goes on falling."""
    reach, temper = _FIRST_ZONE * _ZONE_RATIO**zone, frame.temper
    angle = math.pi / 4 + max(frame.alpha - 0.8, 0.0) * (0.33 if zone == 0 else 0.2)
    path.cosine, path.sine = math.cos(angle), math.sin(angle)
    path.step = 2 * math.pi * (math.pi / 2 - angle) / _DECAY
    path.radius = radius = min(temper, 1.0, 8 / reach)
    gaussian_saddle = reach / 4
    path.crossing = min(temper - radius * (1 - path.cosine), gaussian_saddle)

    # The pole of a survival function, at s = 0, adds a known amount to the rule.
    place = path.cosine - path.crossing / radius
    path.pole = path.coarse_pole = 0.0
    if kind != DENSITY and place > -1:
        distance = math.pi * (math.acos(place) - angle) / path.step
        path.pole, path.coarse_pole = 1 / (math.exp(2 * distance) + 1), 0.5 / math.cosh(distance)


@inner
def _add_block(path: Record, frame: Frame, beta: float, kind: int) -> None:
    t, start = count_from(8 * path.blocks + 0.5) * path.step, _BLOCK * path.blocks
    growth = exp(t) * (path.radius / 2)
    decay = exp(-t) * (path.radius / 2)
    offset = join((growth + decay - path.radius) * path.cosine, (growth - decay) * path.sine)
    weight = join((growth - decay) * path.cosine, (growth + decay) * path.sine)
    s, u = offset + path.crossing, offset + (path.crossing - frame.temper)
    value, slope, by_alpha, by_beta, by_temper = exponent_at(frame, beta, u)
    if start == 0:
        path.height = lane(real(value), 0)
    weight *= path.step / math.pi
    if kind != DENSITY:
        weight *= reciprocal(s)
    by_x = -weight * s
    _put(path, start + _EXPONENT, value - path.height)
    _put(path, start + _NODE, offset)
    _put(path, start + _VALUE, weight)
    _put(path, start + _BY_X, by_x)
    _put(path, start + _BY_ALPHA, weight * by_alpha)
    _put(path, start + _BY_BETA, weight * by_beta)
    # At fixed s, so that the pole stays where it is.
    _put(path, start + _BY_TEMPER, weight * (by_temper - slope * (frame.temper * reciprocal(u))))
    _put(path, start + _SIZES, join(_size(weight), _size(by_x)))
    path.blocks += 1


@inline
def _size(z: Octet) -> Octet:
    return magnitude(real(z)) + magnitude(imag(z))


@inner
def along_hyperbola(
    methods: Record, frame: Frame, beta: float, kind: int, y: float, outward: float
) -> Result:
    """The log density or log survival function, with its partials at fixed y.

    The path leans to the side of `outward`, the point's distance from where the lean changes. It
    declines if the terms cancel, or if the rule on every other node is too far off.
    """
    zone, reach = 0, _FIRST_ZONE
    while not abs(outward) < reach:
        zone, reach = zone + 1, reach * _ZONE_RATIO
        if zone == _ZONES:
            return declined(), 0.0
    side = -1.0 if outward < 0 else 1.0
    path, y = methods.paths[2 * zone + (outward < 0)], side * y
    if path.blocks == 0:
        _lay_path(path, frame, kind, zone)

    value = by_x = mass = join(repeat8(0.0), 0.0)
    by_alpha = by_beta = by_temper = repeat8(0.0)
    for block in range(_MOST_BLOCKS + 1):
        if block == _MOST_BLOCKS:
            return declined(), 0.0
        if block == path.blocks:
            _add_block(path, frame, side * beta, kind)
        start = _BLOCK * block
        exponent = _get(path, start + _EXPONENT) - y * _get(path, start + _NODE)
        size = exp(real(exponent))
        term, sizes = size * cis(imag(exponent)), size * _get(path, start + _SIZES)
        value += term * _get(path, start + _VALUE)
        by_x += term * _get(path, start + _BY_X)
        by_alpha += imag(term * _get(path, start + _BY_ALPHA))
        by_beta += imag(term * _get(path, start + _BY_BETA))
        by_temper += imag(term * _get(path, start + _BY_TEMPER))
        mass += sizes
        if lane(real(sizes), 7) < _NEGLIGIBLE * total(real(mass)):
            break

    log_scale, signs = path.height - path.crossing * y, quad(1, -1, 1, -1, 1, -1, 1, -1)
    sums, by_log_temper = totals(imag(value), imag(by_x), by_alpha, by_beta), total(by_temper)
    checks = totals(real(value) * signs, real(by_x) * signs, real(mass), imag(mass))
    if kind != DENSITY:
        one = math.exp(min(-log_scale, 700.0))
        checks -= quad(one * path.coarse_pole, 0.0, 0.0, 0.0)
        sums = side * sums + quad(one * (path.pole if side > 0 else 1 - path.pole), 0.0, 0.0, 0.0)
        by_log_temper *= side
    # Halving the step squares the error. Two sums are looked at, as either may vanish by chance.
    coarse = max(abs(lane(checks, 0)) / lane(checks, 2), abs(lane(checks, 1)) / lane(checks, 3))
    if not (coarse * coarse + _ROUNDING) * lane(checks, 2) < _TOLERANCE * lane(sums, 0):
        return declined(), 0.0
    return logarithm(sums * quad(1.0, side, 1.0, side), log_scale), by_log_temper / lane(sums, 0)
