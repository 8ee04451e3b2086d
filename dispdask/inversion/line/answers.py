"""One piece of line, from its curves to what it says at each of its positions."""

from typing import Any

import numpy as np
import xarray as xr

from dispdask.inversion.boreholes import NEAR_THE_LINE, placed
from dispdask.inversion.line.drilled import Drilled
from dispdask.inversion.line.fit import Fit
from dispdask.inversion.line.observed import Observed, band_of, picked_velocity
from dispdask.inversion.line.piece import Reading, predicted
from dispdask.inversion.line.profile import Profile, profile_at
from dispdask.inversion.line.search import MOST_INTERFACES, Rivals, fit_piece
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.site import DRAWS, MOST_CELLS, Outcomes
from dispdask.inversion.window import DEPTH_LIMIT, MIN_SAMPLES, OUTLIER, NotFitted
from dispdask.kernels.threads import one_blas_thread
from dispdask.storage.variable import Variable

# A pick speaks fully for the ground within this share of its stretch's half-length from the middle, and not
# at all at the ends.
_MIDDLE = 0.6
# A pick deepens the section fully up to the first of these relative errors, and not at all from the second.
_VAGUE = (0.15, 0.9)
# A long wave counts as no longer than this share of the longest stretch, as it is read in the near field.
_OF_THE_LONGEST = 0.75
# With more of its fundamental astray than this, a position is not explained.
_MOST_ASTRAY = 0.5
# So many of the longest waves, left out for being too fast, hint at rock that the fit missed. The resolved
# depth is then this share of what the other waves would give.
_STRAYS, _HEDGED = 2, 0.6
# A borehole proves the rock to this multiple of its depth.
_INTO_ROCK = 1.2


def _number(meaning: str, *dims: str) -> Variable:
    return Variable(("position", *dims), "1", meaning, "float32", np.nan)


AXES = {"cell": np.arange(MOST_CELLS), "interface": np.arange(MOST_INTERFACES), "draw": np.arange(DRAWS)}
ANSWER = {
    "weight": Variable(("position",), "1", "the piece's say here", "float32", 0),
    "reason": Variable(("position",), "1", "why there is no profile, or what was left out", "object", ""),
    "leaky": Variable(("position",), "1", "whether mode 0 stood for a stronger wave", "bool", False),
    "reach": _number("resolved depth; NaN without a profile"),
    "shortest": _number("the piece's shortest wavelength"),
    "misfit": _number("RMS residual"),
    "velocity": _number("fitted phase velocity", "mode", "frequency"),
    "rock": _number("depth to rock"),
    "interfaces": _number("depths of the sharp interfaces", "interface"),
    **{name: _number(f"the profile's {name}", "cell") for name in ("top", "ln_vs", "deviation")},
    **{f"drawn_{name}": _number(f"each draw's {name}", "draw") for name in Outcomes._fields},
}


@one_blas_thread()
def answers_of(curves: xr.Dataset, options: InversionOptions) -> dict[str, np.ndarray]:
    """The variables of ANSWER, but for the weight."""
    sizes = {str(dim): n for dim, n in curves.sizes.items()} | {dim: axis.size for dim, axis in AXES.items()}
    answers = {name: variable.blank(sizes) for name, variable in ANSWER.items()}
    observed = Observed.of(curves, options.error_floor, options.wave == "rayleigh")
    holes = tuple(Drilled(*place) for place in placed(options.constraints, curves))
    try:
        rivals = fit_piece(observed, options, holes)
    except NotFitted as cause:
        answers["reason"][:] = [
            _no_picks(curves, observed, i) or str(cause) for i in range(sizes["position"])
        ]
        return answers
    best = rivals.fits[0]
    residual = np.tensordot(rivals.weights, [fit.best.residual for fit in rivals.fits], 1)
    fitted = best.piece.observed
    used = fitted.known & (np.abs(residual) <= OUTLIER * np.clip(best.scatter, 1, max(options.max_misfit, 1)))
    answers["velocity"][:], leaky = _fitted_velocity(best, curves, used), _leaky(best, used)
    for index in range(sizes["position"]):
        own = _no_picks(curves, observed, index)
        try:
            misfit = _misfit(fitted, residual[:, index], used[:, index], index, options)
            reach = _reach(fitted, used, index, own)
            if np.sum((residual[:, index] > 0) & _deep_strays(fitted, used, index)) >= _STRAYS:
                reach *= _HEDGED
            for name, value in _answer(
                rivals, index, max(reach, _drilled_to(holes, fitted.position[index]))
            ).items():
                answers[name][index] = value
        except NotFitted as cause:
            answers["reason"][index] = str(cause)
            continue
        notes = (
            [f"{own}; the profile is from the picks around it"]
            if own
            else _left_out(observed, fitted, used, index)
        )
        if leaky[index]:
            notes.insert(
                0, "the curve rises with frequency, and was fitted as the wave that a spread records"
            )
        answers["misfit"][index], answers["leaky"][index] = misfit, leaky[index]
        answers["reason"][index] = "; ".join(notes)
    return answers


def profile_of(answer: dict[str, Any]) -> Profile:
    top, ln_vs, deviation, interfaces = (
        answer[name][np.isfinite(answer[name])].astype(float)
        for name in ("top", "ln_vs", "deviation", "interfaces")
    )
    return Profile(top, ln_vs, deviation, float(answer["rock"]), interfaces)


def _answer(rivals: Rivals, index: int, reach: float) -> dict[str, Any]:
    best = rivals.fits[0]
    found = profile_at(rivals, best.piece.observed.position[index], reach)
    if found is None:
        raise NotFitted("the picks' errors are too large to resolve any layer")
    profile, reach, drawn = found
    answer = {"reach": reach, "shortest": best.ground.shortest, "rock": profile.rock}
    for name in ("top", "ln_vs", "deviation", "interfaces"):
        values = getattr(profile, name)
        answer[name] = np.r_[values, np.full(AXES[ANSWER[name].dims[1]].size - values.size, np.nan)]
    return answer | {f"drawn_{name}": values for name, values in drawn._asdict().items()}


def _no_picks(curves: xr.Dataset, observed: Observed, index: int) -> str:
    if curves["verdict"].values[index] == "unusable":
        cause = curves["reason"].values[index]
        return f"the window is unusable{': ' if cause else ''}{cause}"
    return "" if observed.known[:, index].any() else "the window has no picks"


def _misfit(
    fitted: Observed, residual: np.ndarray, used: np.ndarray, index: int, options: InversionOptions
) -> float:
    """The RMS residual of a position's samples that were used; NaN if it has none."""
    own, share = fitted.known[:, index] & (fitted.mode == 0), fitted.share()
    misfit = float(np.sqrt(np.average(residual[used] ** 2, weights=share[used]))) if used.any() else np.nan
    if own.sum() >= MIN_SAMPLES and (np.mean(~used[own]) > _MOST_ASTRAY or misfit > options.max_misfit):
        whole = np.sqrt(np.average(residual[own] ** 2, weights=share[own]))
        raise NotFitted(
            f"no ground fits its picks and those around it (best misfit {max(whole, misfit):.1f})"
        )
    return misfit


def _reach(fitted: Observed, used: np.ndarray, index: int, own: str) -> float:
    """Half the longest wavelength of mode 0 whose stretch holds the position, or less for a vague pick."""
    middle, half = (fitted.start + fitted.end) / 2, (fitted.end - fitted.start) / 2
    away = np.abs(fitted.position[index] - middle) / np.maximum(half, 1e-6)
    speaks = np.clip((1 - away) / (1 - _MIDDLE), 0, 1) * (used & (fitted.mode[:, None] == 0))
    if (speaks == 1).any(axis=1).sum() < MIN_SAMPLES:
        raise NotFitted(own or "too few picks of the fundamental mode, here and around, for a profile")
    speaks *= np.interp(fitted.error, _VAGUE, (1, 0))
    longest = np.where(np.isnan(fitted.offset), np.inf, _OF_THE_LONGEST * 2 * half[fitted.known].max())
    return DEPTH_LIMIT * float(np.nanmax(np.minimum(fitted.wavelength, longest) * speaks))


def _deep_strays(fitted: Observed, used: np.ndarray, index: int) -> np.ndarray:
    """By wave, the position's samples of mode 0 that were left out below all that were used."""
    own = fitted.known[:, index] & (fitted.mode == 0)
    return own & (fitted.frequency < fitted.frequency[own & used[:, index]].min(initial=np.inf))


def _drilled_to(holes: tuple[Drilled, ...], position: float) -> float:
    """The depth to which boreholes show the ground there, which fades with their distance."""
    depths = [0.0]
    for hole, distance in holes:
        away = np.hypot(distance, position - (hole.position or 0)) / NEAR_THE_LINE
        depth = max([_INTO_ROCK * (hole.bedrock or 0), *(bottom for _, bottom, _ in hole.log)])
        depths.append(depth * float(np.clip(1.5 * (1 - away), 0, 1)))
    return max(depths)


def _leaky(fit: Fit, used: np.ndarray) -> np.ndarray:
    """By position, whether a wave that was fitted is clearly not mode 0."""
    observed, best = fit.piece.observed, fit.best
    waves = (observed.mode == 0) & (observed.frequency >= fit.reading.above)
    if not waves.any():
        return np.zeros(observed.position.size, bool)
    plain = predicted(
        fit.ground,
        best.model,
        observed.mode[waves],
        observed.frequency[waves],
        best.velocity[:, waves],
        Reading(),
    )
    faster = np.einsum("wpc,cw->wp", fit.piece.averages[waves], np.log(best.velocity[:, waves] / plain[0]))
    return (used[waves] & (faster > observed.error[waves])).any(axis=0)


def _fitted_velocity(fit: Fit, curves: xr.Dataset, used: np.ndarray) -> np.ndarray:
    """At each pick that was used, the ground's velocity averaged over its band's stretch."""
    from scipy.interpolate import make_interp_spline  # slow to import, and every inversion would wait

    observed, frequency = fit.piece.observed, curves["frequency"].values
    picked = np.isfinite(picked_velocity(curves))
    velocity = np.full(picked.shape, np.nan)
    for index, mode in enumerate(curves["mode"].values):
        waves, picks = np.flatnonzero(observed.mode == mode), np.flatnonzero(picked[:, index].any(axis=0))
        if not waves.size:
            continue
        ln_f, ln_v = np.log(observed.frequency[waves]), np.log(fit.best.velocity[:, waves]).T
        curve = make_interp_spline(ln_f, ln_v, k=min(2, waves.size - 1))(np.log(frequency[picks]))
        same = np.equal.outer(band_of(frequency[picks]), band_of(observed.frequency[waves] * (1 + 1e-12)))
        wave = waves[same.argmax(axis=1)]
        slowness = np.einsum("fpc,fc->pf", fit.piece.averages[wave], np.exp(-curve.clip(0, 10)))
        velocity[:, index, picks] = np.where(used[wave].T & same.any(axis=1), 1 / slowness, np.nan)
    return np.where(picked, velocity, np.nan)


def _left_out(observed: Observed, fitted: Observed, used: np.ndarray, index: int) -> list[str]:
    notes = []
    for mode in np.unique(observed.mode):
        picked = observed.frequency[(observed.mode == mode) & observed.known[:, index]]
        left = np.setdiff1d(picked, fitted.frequency[(fitted.mode == mode) & used[:, index]])
        if left.size:
            band = f"near {left[0]:.3g}" if left.size == 1 else f"within {left[0]:.3g}-{left[-1]:.3g}"
            notes.append(f"mode {mode} {band} Hz is left out: no model fits it with the rest")
    return notes
