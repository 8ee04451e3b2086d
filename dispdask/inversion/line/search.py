"""Which descriptions of the ground a piece's picks support, and which picks are to be believed.

Interfaces are added one at a time to a fit of the piece's median curve, which is cheap. The best ground with
each number of them, wet and dry, is then fitted along the piece, and weighted by its evidence.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispdask.inversion.forward import DEPTH_OVER_WAVELENGTH, VELOCITY_OVER_VS
from dispdask.inversion.line.drilled import Drilled
from dispdask.inversion.line.fit import Fit
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.line.long_waves import LongWaves
from dispdask.inversion.line.observed import Observed
from dispdask.inversion.line.piece import Piece, Reading, predicted
from dispdask.inversion.samples import LEAK_ERROR, Samples
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.window import require_fundamental

MOST_INTERFACES = 3
# An interface is tried at this many depths, none within this ratio of one that is there.
_DEPTHS_TRIED, _APART = 4, 1.3
# Rock is also tried at these shares of the longest wavelength.
_ROCK_TRIED = np.array([0.07, 0.14, 0.28])
# Evidence takes the picks' errors and the description of the ground as exact, which they are not. It is
# divided by this, so that a rival counts until it is clearly worse.
TEMPERATURE = 1.5
# Steps that the rivals take, after which those this far behind in ln(evidence) are given up.
_HEATS = ((2, 18.0), (2, 7.0), (3, 4.0), (14, 6.0))
# A curve climbs where it gains this many standard deviations with frequency; a piece does where this share
# of its curves do. The wave that climbs parts from mode 0 no lower than this share of the turning frequency.
_CLIMB, _CLIMBING_SHARE, _BEFORE_THE_TURN = 2.0, 0.2, 0.8
# That wave takes twenty times as long to compute, so only so many of its grounds are fitted along the piece.
_CLIMBING_RIVALS = 3
# Mode 0 fades where its curve falls more steeply than this, in logarithms.
_STEEP = -0.9
# Long waves that are mode 0 alone, as far from the source, are taken as rare: a cost in chi-squared.
_MODE_ALONE = 5.0
# A higher mode is believed within this many standard deviations of what mode 0 predicts for it, with this
# much more in ln(velocity) for the grounds that were not asked.
_BELIEVED, _SLACK = 2.5, 0.03

Profile = Callable[[np.ndarray], np.ndarray]  # ln(Vs) at depths


class Rivals(NamedTuple):
    """Fits of the same picks, best first."""

    fits: list[Fit]
    weights: np.ndarray


def fit_piece(observed: Observed, options: InversionOptions, holes: tuple[Drilled, ...] = ()) -> Rivals:
    """Where a borehole met rock, that is the last interface."""
    rock = [drilled.hole.bedrock for drilled in holes if drilled.hole.bedrock is not None]
    fundamental = observed.mode[:, None] == 0
    turn = _turn(observed.only(fundamental)) if options.wave == "rayleigh" else np.inf
    leaking = fundamental & (observed.frequency[:, None] >= turn)
    observed = replace(observed, error=np.hypot(observed.error, leaking * LEAK_ERROR / 2))
    own = observed.only(fundamental)
    ground, mapped = _first_ground(own, options)
    typical, readings = Piece.of(own.typical()), _readings(own, options)
    starts = _starts(typical, ground, mapped, readings[0], rock)
    for reading in readings[1:]:
        others = _leading(_starts(typical, ground, mapped, reading, rock), np.inf)
        starts += {
            fit.ground.interfaces: fit for fit in reversed(others)
        }.values()  # the better of wet and dry
    if np.isfinite(turn):
        climbing = _starts(typical, ground, mapped, readings[0]._replace(above=turn), rock)
        starts += _leading(climbing, np.inf)[:_CLIMBING_RIVALS]
    starts = _leading(starts, _HEATS[0][1])
    # Long stretches would hide the very changes that spoil them, so at first they count for little.
    piece = Piece.of(own, holes).over() if own.position.size > 1 else Piece.of(own, holes)
    fits = [Fit(piece, fit.ground, fit.best.model, fit.reading) for fit in starts]
    fits = _race(fits, [(_HEATS[0][0], np.inf)])
    believed = fundamental | _believed(fits[0], observed)
    piece = Piece.of(observed.only(believed), holes, piece.columns)
    piece = piece.over(fits[0].on(piece).best.velocity, fits[0].reading)
    fits = _race([fit.on(piece) for fit in fits], _HEATS[1:])
    weights = np.exp([(fit.evidence - fits[0].evidence) / TEMPERATURE for fit in fits])
    return Rivals(fits, weights / weights.sum())


def _race(fits: list[Fit], heats: Iterable[tuple[int, float]]) -> list[Fit]:
    for steps, behind in heats:
        fits = _leading([fit.advance(steps) for fit in fits], behind)
    return fits


def _readings(fundamental: Observed, options: InversionOptions) -> list[Reading]:
    """Long waves, or else picks that fall as over rock, may be of all waves together or of mode 0 alone."""
    if options.wave != "rayleigh":
        return [Reading()]
    if long_waves := LongWaves.of(fundamental):
        return [Reading(long_waves=long_waves), Reading(cost=_MODE_ALONE)]
    steep = _steep_below(fundamental)
    return [Reading(long_waves=LongWaves.assumed(fundamental, steep)), Reading()] if steep else [Reading()]


def _leading(fits: list[Fit], behind: float) -> list[Fit]:
    fits = sorted(fits, key=lambda fit: -fit.evidence)
    return [fit for fit in fits if fit.evidence >= fits[0].evidence - behind]


def _first_ground(fundamental: Observed, options: InversionOptions) -> tuple[Ground, Profile]:
    """A ground with no interface, and the median curve mapped to depth by the rule of thumb."""
    curve = fundamental.typical() if fundamental.mode.size else fundamental
    velocity, error = np.exp(curve.ln_velocity[:, 0]), curve.error[:, 0]
    require_fundamental(Samples(curve.mode, curve.frequency, velocity, error, error < 0, error))
    wavelength = velocity / curve.frequency
    order = np.argsort(wavelength)
    seen, ln_vs = (
        np.log(DEPTH_OVER_WAVELENGTH * wavelength[order]),
        np.log(velocity[order] / VELOCITY_OVER_VS),
    )
    shortest, longest = np.nanquantile(fundamental.wavelength, (0, 0.995))
    ground = Ground(options, shortest, longest, np.exp(ln_vs.mean()), (np.exp(seen.mean()),))
    return ground, lambda depth: np.interp(np.log(depth), seen, ln_vs)


def _starts(
    typical: Piece, plain: Ground, mapped: Profile, reading: Reading, rock: Sequence[float]
) -> list[Fit]:
    """The best fits of the median curve with each number of interfaces."""

    def fitted(depths: Sequence[float], profile: Profile, wet: bool = False) -> Fit:
        ground, model = _drawn_through(replace(plain, wet=wet), np.sort(depths), profile)
        return Fit(typical, ground, model, reading)

    def guiding(depth: np.ndarray) -> np.ndarray:
        """Rising at depth, so that every mode is guided."""
        return mapped(depth) + 0.3 * (depth / plain.longest).clip(0, 1)

    tried = np.geomspace(0.5 * plain.shortest, 0.35 * plain.longest, _DEPTHS_TRIED)
    last = [max(float(np.median(rock)), 0.1 * plain.shortest)] if rock else []
    found = [fitted(last, _stepped(guiding, last[0]) if rock else guiding).advance(10)]
    while found[-1].ground.interfaces < MOST_INTERFACES:
        before = found[-1]
        have = before.ground.depths(before.best.model)[0]
        free = [
            d
            for d in tried
            if (np.abs(np.log(have / d)) > np.log(_APART)).all() and (not rock or d < have[-1])
        ]
        fits = [fitted([*have, depth], _stepped(_profile(before), depth)) for depth in free or [have[0] / 2]]
        if not have.size:
            # A smooth fit imitates rock with ripples, from which no small step leads to an interface.
            fits += [fitted([d], _on_rock(mapped, d, plain.longest)) for d in _ROCK_TRIED * plain.longest]
        if have.size == 1 and not rock:
            # Short waves travel in a buried soft layer, wherever it lies, and so tell its velocity.
            fits += [fitted([d, 2 * d], _soft(guiding, d, mapped(tried).min())) for d in tried[1:3]]
        found.append(_race(fits, ((5, 15.0), (9, 0.0)))[0])
    if plain.options.water_table is None and plain.options.wave == "rayleigh":
        found += [fitted(f.ground.depths(f.best.model)[0], _profile(f), True).advance(6) for f in found]
    return found


def _profile(fit: Fit) -> Profile:
    return lambda depth: fit.ground.profiles(fit.best.model, depth)[0]


def _stepped(profile: Profile, top: float) -> Profile:
    return lambda depth: profile(depth) + np.where(depth > top, 0.15, -0.05)


def _on_rock(mapped: Profile, top: float, longest: float) -> Profile:
    """Soil is slower, and rock faster, than the rule of thumb makes them."""
    return lambda depth: np.where(depth > top, mapped(np.array(longest)) + 0.25, mapped(depth / 1.6))


def _soft(profile: Profile, top: float, slowest: float) -> Profile:
    return lambda z: np.where((top < z) & (z < 2 * top), slowest - 0.1, np.maximum(profile(z), slowest + 0.2))


def _drawn_through(ground: Ground, depths: np.ndarray, profile: Profile) -> tuple[Ground, np.ndarray]:
    """The ground with these interfaces, and its model that lies nearest to a profile."""
    ends = np.r_[0, depths, max(DEPTH_OVER_WAVELENGTH * ground.longest, 2 * depths.max(initial=0))]
    pivots = np.exp((ground.scaled(ends[:-1]) + ground.scaled(ends[1:])) / 2) - np.exp(ground.scaled(ends[0]))
    ground = replace(ground, pivots=tuple(pivots))
    parts, model = ground.parts, ground.prior[0].copy()
    model[parts.thickness] = np.log(np.maximum(np.diff(ends)[:-1], 0.05 * ground.shortest))
    depth = np.geomspace(ground.cell_tops[1] / 2, max(ground.cell_tops[-1], ends[-1]), 40)
    design = ground.design(depth)[np.arange(depth.size), np.searchsorted(depths, depth)]
    freedom = np.zeros(ground.size)
    freedom[parts.level], freedom[parts.gradient], freedom[parts.ripple] = 10, 1, 0.4
    design, missing = design * freedom, profile(depth) - design @ model
    return ground, model + freedom * np.linalg.solve(
        design.T @ design + np.eye(ground.size), design.T @ missing
    )


def _turn(fundamental: Observed) -> float:
    """The frequency from which the curves climb, as over a stiff crust or a soft layer; infinite if not."""
    turns = []
    for curve, error in zip(fundamental.ln_velocity.T, fundamental.error.T, strict=True):
        known = np.isfinite(curve)
        if known.sum() >= 5:
            steady = np.convolve(curve[known], np.ones(3) / 3, "valid")  # one stray band is no climb
            lowest = steady.argmin()
            gain = ((steady - steady[lowest]) / error[known][1:-1])[lowest:].max()
            turns.append(fundamental.frequency[known][lowest + 1] if gain > _CLIMB else np.inf)
    climbing = [turn for turn in turns if np.isfinite(turn)]
    if not climbing or len(climbing) < _CLIMBING_SHARE * len(turns):
        return np.inf
    return _BEFORE_THE_TURN * float(np.median(climbing))


def _steep_below(fundamental: Observed) -> float:
    """The frequency below which picks from records fall as steeply as over rock; 0 if none do."""
    slope = np.diff(fundamental.ln_velocity, axis=0) / np.diff(np.log(fundamental.frequency))[:, None]
    steep = (slope < _STEEP) & (fundamental.end > fundamental.start)[1:]
    falling = steep.sum(axis=1) >= _CLIMBING_SHARE * fundamental.known.any(axis=0).sum() / 2
    return float(fundamental.frequency[1:][falling].max(initial=0))


def _believed(fit: Fit, observed: Observed) -> np.ndarray:
    """(wave, position): the higher modes' samples that lie where this fit of mode 0 expects their label.

    Each position's branch is judged whole, and must lie no nearer to a neighbouring mode.
    """
    believed = np.zeros(observed.known.shape, bool)
    averages, model = observed.averages(fit.piece.columns), fit.best.model
    for mode in np.unique(observed.mode[observed.mode > 0]):
        waves = np.flatnonzero(observed.mode == mode)
        picked = observed.ln_velocity[waves]
        guess = np.tile(np.exp(np.nanmedian(picked, axis=1)), (len(model), 1))
        missed, slopes = [], []
        for label in (mode, mode - 1, mode + 1):
            labels = np.full(waves.size, label)
            velocity, slope = predicted(
                fit.ground, model, labels, observed.frequency[waves], guess, Reading()
            )
            missed.append(np.abs(picked + np.log(np.einsum("wpc,cw->wp", averages[waves], 1 / velocity))))
            slopes.append(slope)
        for index in np.flatnonzero(np.isfinite(picked).any(axis=0)):
            there, position = np.isfinite(picked[:, index]), observed.position[index]
            slope = slopes[0][np.abs(fit.piece.columns - position).argmin()]
            doubt = np.sum(slope @ fit.at(position)[1] * slope, axis=1)
            deviation = np.sqrt(doubt + observed.error[waves, index] ** 2 + _SLACK**2)
            own, *others = (np.median((m[:, index] / deviation)[there]) for m in missed)
            believed[waves, index] = own < _BELIEVED and own <= min(others)
    return believed
