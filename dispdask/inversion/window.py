"""One window's profile: which picks to believe, and how deep the answer holds."""

from dataclasses import dataclass, replace

import numpy as np

from dispdask.inversion.forward import Layers
from dispdask.inversion.samples import Samples, reduce_picks
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.solver import VS_RANGE, Problem, Solution, rms
from dispdask.inversion.start import PRIOR_STD, layer_bottoms, layer_tops, prior_of, starting_models

# Fewer bands, or a narrower range of wavelengths, give one velocity and no profile.
MIN_SAMPLES = 4
MIN_WAVELENGTH_RATIO = 1.4
# A sample this many standard deviations off is on another mode, or is noise.
OUTLIER = 3.5
# With more of its samples astray than this, a curve is not explained.
MAX_OUTLIER_SHARE = 0.25
# A difference in chi-squared that is taken as a preference between two labels or two models.
DECISIVE = 4.0
# The customary limit of investigation, in longest wavelengths.
DEPTH_LIMIT = 0.5
# A layer is resolved where the picks take away at least half of the prior's variance.
RESOLVED_STD = PRIOR_STD / np.sqrt(2)


class NotFitted(Exception):
    """The window has no profile, for the reason given."""


@dataclass(frozen=True)
class Profile:
    """`model` and `deviation` are in ln(Vs); `used` marks the picks that were fitted."""

    layers: Layers
    model: np.ndarray
    deviation: np.ndarray
    resolved: np.ndarray
    used: np.ndarray
    notes: list[str]


@dataclass(frozen=True)
class _Fit:
    """A solution for the samples marked `used`, and the other minima that were met."""

    problem: Problem
    solution: Solution
    used: np.ndarray
    rivals: list[np.ndarray]


def invert_window(picks: Samples, options: InversionOptions) -> Profile:
    """Fit the fundamental's sure picks, then admit each other branch only if it agrees with them."""
    samples, member = reduce_picks(picks, options.error_floor)
    fundamental = samples.mode == 0
    trusted = fundamental & ~samples.uncertain
    notes = []
    if not _enough(samples[trusted]) and samples.uncertain[fundamental].any():
        trusted = fundamental
        notes.append("the profile rests on picks whose mode is uncertain")
    _require_enough(samples[trusted])
    fit = _fit_fundamental(samples, trusted, options)
    if (trusted & ~fit.used).any():
        notes.append(f"left out {_name(samples[trusted & ~fit.used])}: no model fits it with the rest")

    for mode, uncertain in sorted({*zip(samples.mode[~trusted], samples.uncertain[~trusted], strict=True)}):
        branch = (samples.mode == mode) & (samples.uncertain == uncertain)
        fit, cause = _admit(fit, samples, branch, options)
        if cause:
            notes.append(f"left out {_name(samples[branch & ~fit.used])}: {cause}")

    model = fit.solution.model
    if not np.all((np.log(VS_RANGE[0]) < model) & (model < np.log(VS_RANGE[1]))):
        raise NotFitted(f"the picks call for Vs outside {VS_RANGE[0]:g}-{VS_RANGE[1]:g} m/s")
    deviation = _deviation(fit)
    # Doubtful picks and higher modes sharpen a profile, but a wrong label must not deepen it.
    reach = DEPTH_LIMIT * samples.wavelength[trusted & fit.used].max()
    top = fit.problem.layers.top
    resolved = (deviation < RESOLVED_STD) & ((top + layer_bottoms(top)) / 2 <= reach)
    resolved[-1] = False
    if not resolved.any():
        raise NotFitted("the picks' errors are too large to resolve any layer")
    return Profile(fit.problem.layers, model, deviation, resolved, fit.used[member], notes)


def _enough(samples: Samples) -> bool:
    wavelength = samples.wavelength
    return len(samples) >= MIN_SAMPLES and wavelength.max() >= MIN_WAVELENGTH_RATIO * wavelength.min()


def _require_enough(samples: Samples) -> None:
    if not len(samples):
        raise NotFitted("the fundamental mode has no picks")
    if not _enough(samples):
        raise NotFitted(f"too few picks for a profile: only {_name(samples)}")


def _fit_fundamental(samples: Samples, trusted: np.ndarray, options: InversionOptions) -> _Fit:
    fit = _search(samples, trusted, options)
    kept = _without_outliers(fit, samples, trusted, options)
    if kept:
        return kept
    # Under a stiff crust the strongest wave climbs from mode to mode, and no single mode follows it.
    # Up to its slowest point the curve is still the fundamental.
    slowest = samples.frequency[trusted][np.argmin(samples.velocity[trusted])]
    falling = trusted & (samples.frequency <= slowest)
    if falling.sum() < trusted.sum() and _enough(samples[falling]):
        kept = _without_outliers(_search(samples, falling, options), samples, falling, options)
        if kept:
            return kept
    misfit = rms(fit.problem.samples, fit.solution.residual)
    raise NotFitted(f"no layered model fits the fundamental mode (best misfit {misfit:.1f})")


def _search(samples: Samples, chosen: np.ndarray, options: InversionOptions) -> _Fit:
    own = samples[chosen]
    top = layer_tops(samples.wavelength[chosen | ((samples.mode == 0) & samples.uncertain)], options)
    prior = prior_of(top, own)
    problem = Problem(Layers.of(top, options), prior, own)
    best, *others = sorted(map(problem.solve, starting_models(top, own, prior)), key=lambda s: s.cost)
    return _Fit(problem, best, chosen, [other.model for other in others])


def _without_outliers(
    fit: _Fit, samples: Samples, branch: np.ndarray, options: InversionOptions
) -> _Fit | None:
    """The fit without the few samples of `branch` that it misses; None if it does not explain the rest."""
    astray = np.zeros(len(samples), bool)
    astray[fit.used] = (np.abs(fit.solution.residual) > OUTLIER) | np.isnan(fit.solution.velocity)
    if astray.any():
        if (astray & ~branch).any() or astray.sum() > MAX_OUTLIER_SHARE * branch.sum():
            return None
        used = fit.used & ~astray
        problem = replace(fit.problem, samples=samples[used])
        fit = _Fit(problem, problem.solve(fit.solution.model), used, fit.rivals)
    own, residual = branch[fit.used], fit.solution.residual
    parts = [part for part in (own, ~own) if part.any()]
    misfit = max(rms(fit.problem.samples[part], residual[part]) for part in parts)
    return fit if misfit <= options.max_misfit and np.isfinite(fit.solution.velocity).all() else None


def _admit(fit: _Fit, samples: Samples, branch: np.ndarray, options: InversionOptions) -> tuple[_Fit, str]:
    """The fit with `branch` if its label holds, and why any of it was left out."""
    used = fit.used | branch
    label = int(samples.mode[branch][0])

    def fitted_as(mode: int) -> tuple[Problem, Solution]:
        relabelled = replace(samples, mode=np.where(branch, mode, samples.mode))
        problem = replace(fit.problem, samples=relabelled[used])
        return problem, problem.solve(fit.solution.model)

    problem, solution = fitted_as(label)
    # A true branch adds about one to chi-squared for each independent datum.
    worth = samples.share[branch].sum()
    strain = solution.cost - fit.solution.cost
    if strain > worth:
        for other in (label + 1, label - 1):
            if other >= 0 and fitted_as(other)[1].cost < solution.cost - DECISIVE / 2:
                return fit, f"it fits better as mode {other}"
    joint = _without_outliers(_Fit(problem, solution, used, fit.rivals), samples, branch, options)
    if joint is None or joint.solution.cost - fit.solution.cost > 2 * worth + 2 * DECISIVE:
        return fit, "no model fits it with the rest"
    return joint, "no model fits it with the rest" if (branch & ~joint.used).any() else ""


def _deviation(fit: _Fit) -> np.ndarray:
    """The linearised deviation, widened to take in any other model that fits about as well."""
    variance = fit.problem.deviation(fit.solution) ** 2
    spread = np.zeros_like(variance)
    for rival in fit.rivals:
        odds = np.exp(min(0.0, fit.solution.cost - fit.problem.evaluate(rival).cost) / 2)
        spread = np.maximum(spread, odds / (1 + odds) * (rival - fit.solution.model) ** 2)
    return np.sqrt(variance + spread)


def _name(samples: Samples) -> str:
    low, high = (f"{value:.3g}" for value in (samples.frequency.min(), samples.frequency.max()))
    band = f"near {low} Hz" if low == high else f"within {low}-{high} Hz"
    return f"{'uncertain ' if samples.uncertain.all() else ''}mode {samples.mode[0]} {band}"
