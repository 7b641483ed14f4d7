"""From a series to its innovations z and their log scales, and the adjoint of that.

Each is a few passes over the series. A pass has one log or exp at most, since the processor then
overlaps several vectors. What the adjoint cannot cheaply redo is kept on a tape.
"""

import math

from pymc_stable._kernels.jit.decorators import inline, inner, kernel, shared
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, Entry
from pymc_stable._kernels.simd.elementary import exp, log, sqrt
from pymc_stable._kernels.simd.lanes import Vec8, greatest, magnitude, repeat8, total, where_below
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.filters import add_multiple, dot, put, recursive_filter, take
from pymc_stable.timeseries.garch.order import (
    ANY_POWER,
    ASYMMETRY,
    CUBE,
    FIRST_SCALE,
    FLOOR,
    FROM_SHOCKS,
    GIVEN,
    MEMORY,
    ORDER,
    POWER,
    POWER_ONE,
    REACTION,
    SHAPE_ERROR,
    UNSCALED,
    lags_of,
    shapes_agree,
)
from pymc_stable.timeseries.garch.start import early_shocks, first_level, pull_back_first_level

# A tape's rows. The level is s^power, the base |e| - asymmetry e, and the news impact base^power.
_LEVEL, _INVERSE_SCALE, _IMPACT, _LOG_BASE = range(4)
# Past these a series has exploded, and gets no probability. Any law can square such a z.
LARGEST_Z, _LEAST_LEVEL, _LARGEST_LEVEL = 1e100, 1e-300, 1e300


@shared
def tape_rows(order: tuple[int, int, int]) -> int:
    """If there are lags, the last row is e."""
    ar, ma, scaling = order
    return (4 if scaling == ANY_POWER else int(scaling != UNSCALED)) + int(ar + ma > 0)


@inline
def _impact(scaling: int, base: Vec8, tape: Array, t: int) -> Vec8:
    if scaling == ANY_POWER:
        return take(tape[_IMPACT], t, 0.0)
    return base if scaling == POWER_ONE else base * base


@inline
def _inverse_scale(scaling: int, level: Vec8, tape: Array, t: int) -> Vec8:
    """1 / s."""
    if scaling == ANY_POWER:
        return take(tape[_INVERSE_SCALE], t, 1.0)
    return 1.0 / (level if scaling == POWER_ONE else sqrt(level))


@inner
def _record_impacts(
    scaling: int, weights: Array, floors: Array, first: float, errors: Array, tape: Array
) -> None:
    """Leaves the levels with no memory of each other."""
    floor, reaction = 0.0 if floors.size else weights[FLOOR], weights[REACTION]
    asymmetry, power, n = weights[ASYMMETRY], weights[POWER], errors.size
    if scaling == ANY_POWER:
        logs, impacts = tape[_LOG_BASE], tape[_IMPACT]
        for t in range(0, n, 8):
            error = take(errors, t, 0.0)
            base = magnitude(error) - asymmetry * error
            put(logs, t, where_below(base, _LEAST_LEVEL, -_LARGEST_LEVEL, log(base)))
        for t in range(0, n, 8):
            put(impacts, t, exp(power * take(logs, t, 0.0)))
    is_valid, later = _LEAST_LEVEL < power < _LARGEST_LEVEL, tape[_LEVEL, 1:]
    tape[_LEVEL, 0] = first if is_valid else math.nan
    for t in range(0, n - 1, 8):
        error = take(errors, t, 0.0)
        base = magnitude(error) - asymmetry * error
        put(later, t, floor + reaction * _impact(scaling, base, tape, t))
    if floors.size:
        add_multiple(1.0, floors[1:], later)


@inline
def _faults(z: Vec8, level: Vec8) -> Vec8:
    """1 where the series has exploded, and else 0."""
    in_range = where_below(_LEAST_LEVEL, level, where_below(level, _LARGEST_LEVEL, 0.0, 1.0), 1.0)
    return where_below(magnitude(z), LARGEST_Z, in_range, 1.0)


@inner
def _standardise(
    scaling: int, power: float, errors: Array, tape: Array, z: Array, log_scale: Array
) -> int:
    """Returns how many points come before any explosion."""
    n, faults, root = z.size, repeat8(0.0), 1 / power
    levels = errors if scaling == UNSCALED else tape[_LEVEL]
    for t in range(0, n, 8):
        put(log_scale, t, repeat8(0.0) if scaling == UNSCALED else root * log(take(levels, t, 1.0)))
    if scaling == ANY_POWER:
        for t in range(0, n, 8):
            put(tape[_INVERSE_SCALE], t, exp(-take(log_scale, t, 0.0)))
    for t in range(0, n, 8):
        eight, level = take(errors, t, 0.0), repeat8(1.0)
        if scaling != UNSCALED:
            level = take(levels, t, 1.0)
            eight = eight * _inverse_scale(scaling, level, tape, t)
        put(z, t, eight)
        faults = faults + _faults(eight, level)
    if total(faults):
        for t in range(n):
            if total(_faults(repeat8(z[t]), repeat8(1.0 if scaling == UNSCALED else levels[t]))):
                return t
    return n


@kernel
def innovations(
    order: tuple[int, int, int],
    d: Array,
    weights: Array,
    floors: Array,
    z: Array,
    log_scale: Array,
    tapes: Array,
) -> int:
    """From an explosion on, or up to 7 points before it, the log scale is infinite."""
    (count, n), scaling = d.shape, order[2]
    has_room = d.shape == z.shape == log_scale.shape and tapes.shape == (count, tape_rows(order), n)
    if not (has_room and shapes_agree(order, weights, floors, count, n)):
        return BAD_SHAPES
    for i in range(count):
        tape, errors, (ar, ma, flags) = tapes[i], d[i], lags_of(order, weights[i])
        if ar.size or ma.size:
            errors = tape[-1]
            for t in range(n):
                errors[t] = d[i, t]
            for lag in range(1, min(ar.size + 1, n)):
                add_multiple(-ar[lag - 1], d[i], errors[lag:])
            recursive_filter(ma, -1.0, flags, errors, True)
        if scaling != UNSCALED:
            first = weights[i, FIRST_SCALE] ** weights[i, POWER]
            if weights[i, FIRST_SCALE] == FROM_SHOCKS:
                first = first_level(scaling, weights[i], early_shocks(flags, errors)[1])
            _record_impacts(scaling, weights[i], floors[i], first, errors, tape)
            recursive_filter(weights[i, MEMORY : MEMORY + 1], 1.0, flags[:0], tape[_LEVEL], True)
        finite = _standardise(scaling, weights[i, POWER], errors, tape, z[i], log_scale[i])
        for t in range(finite, n):
            z[i, t], log_scale[i, t] = 0.0, math.inf
        for t in range(flags.size):
            if flags[t] == GIVEN:  # at 0, a one-sided law would turn the gradient into NaN
                z[i, t] = z[i, n - 1]
    return DONE


# e, the tape, log s, and the slopes in z and in log s
Series = tuple[Array, Array, Array, Array, Array]


@inner
def _to_levels(scaling: int, power: float, series: Series, bar: Array) -> float:
    """Leaves the slope in each level by way of its own point. Returns that in the power."""
    errors, tape, log_scale, z_bar, log_scale_bar = series
    root, power_bar = 1 / power, repeat8(0.0)
    for t in range(0, bar.size, 8):
        level = take(tape[_LEVEL], t, 1.0)
        inverse = _inverse_scale(scaling, level, tape, t)
        z = take(errors, t, 0.0) * inverse
        own = root * (take(log_scale_bar, t, 0.0) - take(z_bar, t, 0.0) * z)
        if scaling == ANY_POWER:
            power_bar = power_bar - own * take(log_scale, t, 0.0)
            put(bar, t, own / level)
        else:
            put(bar, t, own * inverse if scaling == POWER_ONE else own * inverse * inverse)
    return total(power_bar)


@inner
def _to_errors(scaling: int, weights: Array, series: Series, bar: Array, slopes: Array) -> None:
    """`bar` comes as the slope in each level, and leaves as that in each e."""
    errors, tape, _, z_bar, _ = series
    reaction, asymmetry, power = weights[REACTION], weights[ASYMMETRY], weights[POWER]
    floor_bar = reaction_bar = memory_bar = asymmetry_bar = power_bar = repeat8(0.0)
    later = bar[1:]
    for t in range(0, bar.size, 8):
        error = take(errors, t, 0.0)
        level = take(tape[_LEVEL], t, 1.0)
        next_bar = take(later, t, 0.0)
        base = magnitude(error) - asymmetry * error
        impact, base_bar = _impact(scaling, base, tape, t), reaction * next_bar
        floor_bar, reaction_bar = floor_bar + next_bar, reaction_bar + next_bar * impact
        memory_bar = memory_bar + next_bar * level
        if scaling == ANY_POWER:
            power_bar = power_bar + base_bar * impact * take(tape[_LOG_BASE], t, 0.0)
            slope = power * impact / greatest(base, _LEAST_LEVEL)
            base_bar = base_bar * where_below(base, _LEAST_LEVEL, 1.0 * (power == 1), slope)
        elif scaling != POWER_ONE:
            base_bar = base_bar * (2.0 * base)
        asymmetry_bar = asymmetry_bar - base_bar * error
        direct = take(z_bar, t, 0.0) * _inverse_scale(scaling, level, tape, t)
        put(bar, t, direct + base_bar * (where_below(error, 0.0, -1.0, 1.0) - asymmetry))
    slopes[FLOOR], slopes[REACTION] = total(floor_bar), total(reaction_bar)
    slopes[MEMORY], slopes[ASYMMETRY] = total(memory_bar), total(asymmetry_bar)
    slopes[POWER] += total(power_bar)


@kernel
def pullback(
    order: tuple[int, int, int],
    d: Array,
    weights: Array,
    floors: Array,
    log_scale: Array,
    tapes: Array,
    z_bar: Array,
    log_scale_bar: Array,
    d_bar: Array,
    weights_bar: Array,
    floors_bar: Array,
) -> int:
    """A bar is the slope of some total in that array. An exploded series has no slopes."""
    (count, n), scaling = d.shape, order[2]
    has_slopes = d.shape == log_scale.shape == z_bar.shape == log_scale_bar.shape == d_bar.shape
    has_room = tapes.shape == (count, tape_rows(order), n) and weights.shape == weights_bar.shape
    has_room &= floors.shape == floors_bar.shape
    if not (has_slopes and has_room and shapes_agree(order, weights, floors, count, n)):
        return BAD_SHAPES
    for i in range(count):
        tape, bar, slopes = tapes[i], d_bar[i], weights_bar[i]
        (ar, ma, flags), (ar_bar, ma_bar, _) = lags_of(order, weights[i]), lags_of(order, slopes)
        errors = tape[-1] if ar.size or ma.size else d[i]
        has_exploded = log_scale[i, -1] == math.inf
        for place in range(slopes.size):
            slopes[place] = 0.0
        for t in range(floors.shape[1]):
            floors_bar[i, t] = 0.0
        if has_exploded or scaling == UNSCALED:
            for t in range(n):
                bar[t] = 0.0 if has_exploded else z_bar[i, t]
        else:
            series = errors, tape, log_scale[i], z_bar[i], log_scale_bar[i]
            slopes[POWER] = _to_levels(scaling, weights[i, POWER], series, bar)
            recursive_filter(weights[i, MEMORY : MEMORY + 1], 1.0, flags[:0], bar, False)
            first, level, level_bar = weights[i, FIRST_SCALE], tape[_LEVEL, 0], bar[0]
            add_multiple(1.0, bar[1:], floors_bar[i, 1:])
            _to_errors(scaling, weights[i], series, bar, slopes)
            slopes[FLOOR] = 0.0 if floors.shape[1] else slopes[FLOOR]
            if first == FROM_SHOCKS:
                times, shocks = early_shocks(flags, errors)
                shocks_bar = pull_back_first_level(scaling, weights[i], shocks, level_bar, slopes)
                for k in range(times.size):
                    bar[times[k]] += shocks_bar[k]
            else:
                slopes[FIRST_SCALE] = level_bar * level * weights[i, POWER] / first
                if scaling == ANY_POWER:
                    slopes[POWER] += level_bar * level * math.log(first)
        if has_exploded or not (ar.size or ma.size):
            continue
        recursive_filter(ma, -1.0, flags, bar, False)
        for lag in range(1, min(ma.size + 1, n)):
            ma_bar[lag - 1] = -dot(bar[lag:], errors)
        errors_bar = bar.copy() if ar.size > 1 else bar  # one lag reads only what is yet to change
        for lag in range(1, min(ar.size + 1, n)):
            ar_bar[lag - 1] = -dot(errors_bar[lag:], d[i])
            add_multiple(-ar[lag - 1], errors_bar[lag:], bar[: n - lag])
    return DONE


_FORWARDS, _BACKWARDS = (ORDER, *[MATRIX] * 5, CUBE), (ORDER, *[MATRIX] * 4, CUBE, *[MATRIX] * 5)
INNOVATIONS = Entry(f"{__name__}:INNOVATIONS", innovations, _FORWARDS, SHAPE_ERROR)
PULLBACK = Entry(f"{__name__}:PULLBACK", pullback, _BACKWARDS, SHAPE_ERROR)
