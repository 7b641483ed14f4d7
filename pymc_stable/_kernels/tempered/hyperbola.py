"""The fast method: the trapezoidal rule on a hyperbola, whose nodes many points share.

With s = centre + radius cosh(t + i angle) and foci between the branch points, the integrand is
analytic in a strip around the real t, and dies doubly exponentially along it. So the rule converges
geometrically, and a point costs one complex exponential for each of some fifty nodes. The line is
cut into zones, with a path for each.
"""

import math

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis, exp, reciprocal
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    Vec8,
    count_from,
    imag,
    join,
    lane,
    load8,
    magnitude,
    real,
    repeat8,
    scratch_record,
    store,
    total,
    totals,
    vec,
)
from pymc_stable._kernels.stable.plan import DENSITY, declined, logarithm
from pymc_stable._kernels.tempered.plan import Frame, Result, TemperedPlan, exponent_at
from pymc_stable._types import Array, Record

_FIRST_ZONE, _ZONE_RATIO, ZONES = 3.0, 4.0, 6  # on each side
MOST_BLOCKS = 32  # of eight nodes. They reach down to a temper of about 1e-12
# The step is such that the rule's error is exp(-this) of the terms' size. Tails cancel more.
_DECAY_IN_BODY, _DECAY_IN_TAIL = 33.0, 39.0
_TOLERANCE = 1e-11
_REGROWTH = 3e-12  # the error near alpha = 1 in a light tail, where exp(K) dies and grows again
_SUSPECT = 1e-7  # a coarse error above this shows growth in the strip, and then squaring is hopeful
_MOST_PHASE = 0.5  # at the first node. Far from the saddle, a whole turn a step could pass for none
# Of the terms' size. The last term that is summed stands for all those after it.
_ROUNDING, _NEGLIGIBLE_IN_BODY, _NEGLIGIBLE_IN_TAIL = 1e-16, 1e-14, 1e-16

# The exponent is a difference times the frame's weight, which magnifies its rounding. A larger
# weight comes with a temper so large that the difference is taken exactly.
_MOST_MAGNIFIED = 1e3

# A block's rows. The complex ones take two.
EXPONENT, NODE, VALUE, _BY_X, BY_ALPHA, BY_BETA, BY_TEMPER, _SIZE = range(0, 128, 16)
BLOCK = 120

_PATH = scratch_record(
    [("blocks", "i8")]
    + [(name, "f8") for name in ("radius", "cosine", "sine", "step")]
    + [(name, "f8") for name in ("crossing", "height", "pole", "coarse_pole", "gap")]
    + [("nodes", "f8", MOST_BLOCKS * BLOCK)]
)
PATHS = scratch_record([("paths", _PATH, 4 * ZONES)])


@inline
def reset_paths(methods: Record) -> None:
    for i in range(4 * ZONES):
        methods.paths[i].blocks = 0


@inline
def put(rows: Array, start: int, row: Vec8) -> None:
    store(rows, start, real(row))
    store(rows, start + 8, imag(row))


@inline
def get(rows: Array, start: int) -> Vec8:
    return join(load8(rows, start), load8(rows, start + 8))


@inner
def _lay_path(
    path: Record, plan: TemperedPlan, kind: int, side: float, zone: int, attempt: int
) -> None:
    """Cross near the zone's saddle point, and lean as far as exp(K) goes on falling."""
    reach, temper = _FIRST_ZONE * _ZONE_RATIO**zone, plan.frame.temper
    # Half the sector that is free of growth. In a tail, exp(-s y) holds growth down.
    index = (
        plan.exponent + 0.3 + 0.45 * max(-side * plan.beta, 0.0)
        if zone == 0
        else 0.5 + 0.6 * plan.exponent
    )
    half_width = math.pi / 4 / max(index, 1.0) * (0.7 if attempt else 1.0)
    angle, decay = math.pi / 2 - half_width, _DECAY_IN_TAIL if zone or attempt else _DECAY_IN_BODY
    path.cosine, path.sine = math.cos(angle), math.sin(angle)
    path.step = 2 * math.pi * half_width / decay * (0.8 if attempt else 1.0)
    path.radius = radius = min(temper, 1.0, 8 / reach)
    gaussian_saddle = reach / 4
    path.crossing = min(temper - radius * (1 - path.cosine), gaussian_saddle)

    # The pole of a survival function, at s = 0, adds a known amount to the rule.
    place = path.cosine - path.crossing / radius
    path.pole = path.coarse_pole = path.gap = 0.0
    if kind != DENSITY and place > -1:
        path.gap = (math.acos(place) - angle) / path.step
        distance = math.pi * path.gap
        path.pole, path.coarse_pole = 1 / (math.exp(2 * distance) + 1), 0.5 / math.cosh(distance)


@inner
def _add_block(path: Record, frame: Frame, beta: float, kind: int) -> None:
    t, start = count_from(8 * path.blocks + 0.5) * path.step, BLOCK * path.blocks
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
    put(path.nodes, start + EXPONENT, value - path.height)
    put(path.nodes, start + NODE, offset)
    put(path.nodes, start + VALUE, weight)
    put(path.nodes, start + _BY_X, -weight * s)
    put(path.nodes, start + BY_ALPHA, weight * by_alpha)
    put(path.nodes, start + BY_BETA, weight * by_beta)
    # At fixed s, so that the pole stays where it is.
    put(
        path.nodes, start + BY_TEMPER, weight * (by_temper - slope * (frame.temper * reciprocal(u)))
    )
    store(path.nodes, start + _SIZE, magnitude(real(weight)) + magnitude(imag(weight)))
    path.blocks += 1


@inline
def zone_of(plan: TemperedPlan, y: float) -> tuple[int, float]:
    """The zone, or ZONES if there is none, and the side to which its path leans."""
    zone, reach = 0, _FIRST_ZONE
    while zone < ZONES and not abs(y - plan.lean) < reach:
        zone, reach = zone + 1, reach * _ZONE_RATIO
    return zone, -1.0 if y < plan.lean else 1.0


@inline
def path_of(methods: Record, zone: int, side: float, attempt: int) -> Record:
    """On the left it is the mirror image's, which takes side * y."""
    return methods.paths[4 * zone + 2 * attempt + (side < 0)]


@inline
def completed(
    path: Record, kind: int, side: float, y: float, sums: Vec4, by_temper: float
) -> tuple[float, Result]:
    """Turn the rule's sums at the path's y into the law's own, and give the log of their scale."""
    log_scale = path.height - path.crossing * y
    if kind == DENSITY:
        return log_scale, (sums * vec(1.0, side, 1.0, side), by_temper)
    constant = (path.pole if side > 0 else 1 - path.pole) * math.exp(min(-log_scale, 700.0))
    sums = sums * vec(side, 1.0, side, 1.0) + vec(constant, 0.0, 0.0, 0.0)
    return log_scale, (sums, side * by_temper)


@inner
def along_hyperbola(
    methods: Record, plan: TemperedPlan, kind: int, y: float, attempt: int
) -> Result:
    """The log density or log survival function, with its partials at fixed y.

    It declines if the terms cancel, or if the rule on every other node is too far off. The path
    for `attempt` 1 is steeper than that for 0, and has nearly twice the nodes.
    """
    zone, side = zone_of(plan, y)
    if zone == ZONES:
        return declined(), 0.0
    path, y = path_of(methods, zone, side, attempt), side * y
    if path.blocks == 0:
        _lay_path(path, plan, kind, side, zone, attempt)

    by_x = by_alpha = by_beta = by_temper = moment = mass = repeat8(0.0)
    value = join(mass, 0.0)
    negligible = _NEGLIGIBLE_IN_TAIL if zone or attempt else _NEGLIGIBLE_IN_BODY
    for block in range(MOST_BLOCKS + 1):
        if block == MOST_BLOCKS:
            return declined(), 0.0
        if block == path.blocks:
            _add_block(path, plan.frame, side * plan.beta, kind)
        start = BLOCK * block
        exponent = get(path.nodes, start + EXPONENT) - y * get(path.nodes, start + NODE)
        if block == 0 and not abs(lane(imag(exponent), 0)) < _MOST_PHASE:
            return declined(), 0.0
        size = exp(real(exponent))
        term, sizes = size * cis(imag(exponent)), size * load8(path.nodes, start + _SIZE)
        weighted = term * get(path.nodes, start + VALUE)
        value, moment = value + weighted, moment + imag(weighted) * count_from(8 * block + 0.5)
        by_x += imag(term * get(path.nodes, start + _BY_X))
        by_alpha += imag(term * get(path.nodes, start + BY_ALPHA))
        by_beta += imag(term * get(path.nodes, start + BY_BETA))
        by_temper += imag(term * get(path.nodes, start + BY_TEMPER))
        mass += sizes
        if lane(sizes, 7) < negligible * total(mass):
            break

    sums, signs = totals(imag(value), by_x, by_alpha, by_beta), vec(1, -1, 1, -1, 1, -1, 1, -1)
    log_scale, (sums, by_log_temper) = completed(path, kind, side, y, sums, total(by_temper))
    checks = totals(real(value) * signs, moment * signs, mass, 0.0)
    if path.coarse_pole:
        checks -= vec(1.0, path.gap, 0.0, 0.0) * (path.coarse_pole * math.exp(-log_scale))
    # The alternating sum is the error of twice the step, whose square is ours. It oscillates with
    # the parameters, so beside it stands one that is out of phase with it.
    coarse = max(abs(lane(checks, 0)), abs(lane(checks, 1)) / (4 * block + 4)) / lane(checks, 2)
    lightness = max(-side * plan.beta, 0.0)
    error = coarse**2 * (1 + (coarse / _SUSPECT / (1 - 0.9 * lightness)) ** 2)
    error += _ROUNDING * min(max(abs(plan.frame.weight) / 4, 1.0), _MOST_MAGNIFIED)
    if abs(plan.frame.alpha - 1) < 0.4:
        error += _REGROWTH * lightness**16
    if not error * lane(checks, 2) + 2 * lane(sizes, 7) < _TOLERANCE * lane(sums, 0):
        return declined(), 0.0
    return logarithm(sums, log_scale), by_log_temper / lane(sums, 0)
