"""One window's profile: which picks to believe, and how deep the answer holds."""

from dataclasses import dataclass, replace

import numpy as np

from dispdask.inversion.forward import Layers
from dispdask.inversion.samples import LEAK_ERROR, Samples, reduce_picks
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.site import draw, shares_of_draws
from dispdask.inversion.solver import SAME_MODEL, VS_RANGE, Prior, Problem, Solution, rms
from dispdask.inversion.start import PRIOR_STD, layer_bottoms, layer_tops, priors_of, starting_models

# Fewer bands, or a narrower range of wavelengths, give one velocity and no profile.
MIN_SAMPLES = 4
MIN_WAVELENGTH_RATIO = 1.4
# A sample this many standard deviations off is on another mode, or is noise.
OUTLIER = 3.5
# With more of its samples astray than this, a curve is not explained.
MAX_OUTLIER_SHARE = 0.25
# A difference in chi-squared that is taken as a preference between two labels or two models.
DECISIVE = 4.0
# A stiff crust's curve climbs no faster than a plate's bending wave, as the square root of frequency.
# One that gains this much more between neighbouring bands has jumped to another mode.
STEEPEST_CLIMB = 0.5
MODE_JUMP = 0.08
# The customary limit of investigation, in longest wavelengths.
DEPTH_LIMIT = 0.5
# A layer is resolved where the picks take away at least half of the prior's variance.
RESOLVED_STD = PRIOR_STD / np.sqrt(2)

_UNEXPLAINED = "no model fits it with the rest"


class NotFitted(Exception):
    """The window has no profile, for the reason given."""


@dataclass(frozen=True)
class Profile:
    """`model` and `deviation` are in ln(Vs); `used` marks the picks that were fitted.

    `draws` (draw, layer) are models drawn among those that fit.
    """

    layers: Layers
    model: np.ndarray
    deviation: np.ndarray
    resolved: np.ndarray
    resolved_depth: float
    used: np.ndarray
    notes: list[str]
    draws: np.ndarray


@dataclass(frozen=True)
class _Fit:
    """A solution for the samples marked `used`, and the other minima that were met."""

    problem: Problem
    solution: Solution
    used: np.ndarray
    rivals: list[np.ndarray]
    priors: list[Prior]


def invert_window(picks: Samples, options: InversionOptions) -> Profile:
    """Fit the fundamental's sure picks, then admit each other branch only if it agrees with them."""
    samples, member = reduce_picks(picks, options.error_floor)
    fundamental = samples.mode == 0
    trusted = fundamental & ~samples.uncertain
    notes = []
    if not _enough(samples[trusted]) and samples.uncertain[fundamental].any():
        trusted = fundamental
        notes.append("the profile rests on picks whose mode is uncertain")
    require_fundamental(samples[trusted])
    trusted = _before_jump(samples, trusted)
    # A rising curve is just what makes a picker unsure of its labels, so those picks count in this test.
    upward = _before_jump(samples, fundamental & (samples.frequency >= samples.frequency[trusted].min()))
    widened, _ = reduce_picks(picks, options.error_floor, leaky=True)
    if leaky_fit := _leaky_fit(samples, widened, upward | trusted, options):
        samples, trusted, fit = widened, upward | trusted, leaky_fit
        notes.append("the curve rises with frequency, and was fitted as the leaky wave of a stiff crust")
    else:
        fit = _explained_part(_search(samples, trusted, options), samples, options)
    if (trusted & ~fit.used).any():
        notes.append(f"{_name(samples[trusted & ~fit.used])} is left out: {_UNEXPLAINED}")

    for mode, uncertain in sorted({*zip(samples.mode[~trusted], samples.uncertain[~trusted], strict=True)}):
        branch = (samples.mode == mode) & (samples.uncertain == uncertain) & ~trusted
        # Modes are counted upward, so one wrong label puts those above it in doubt.
        below = (samples.mode == mode - 1) & ~samples.uncertain
        if below.any() and not fit.used[samples.mode == mode - 1].any():
            cause = "the mode below it was left out"
        else:
            fit, cause = _admit(fit, samples, branch, options)
        if cause:
            notes.append(f"{_name(samples[branch & ~fit.used])} is left out: {cause}")

    model, deviation, ordinary, draws = _settle(fit, options)
    if not np.all((np.log(VS_RANGE[0]) < model) & (model < np.log(VS_RANGE[1]))):
        raise NotFitted(f"the picks call for Vs outside {VS_RANGE[0]:g}-{VS_RANGE[1]:g} m/s")
    # Doubtful picks and higher modes sharpen a profile, but a wrong label must not deepen it.
    reach = DEPTH_LIMIT * samples.wavelength[trusted & fit.used].max()
    top = fit.problem.layers.top
    middle = (top + layer_bottoms(top)) / 2
    doubt = np.maximum(deviation, ordinary)
    resolved = (doubt < RESOLVED_STD) & (middle <= min(reach, top[-1]))
    if not resolved.any():
        raise NotFitted("the picks' errors are too large to resolve any layer")
    pair = np.flatnonzero(resolved)[-1] + np.arange(2)
    fades = np.interp(RESOLVED_STD, doubt[pair], middle[pair]) if doubt[pair[1]] > RESOLVED_STD else np.inf
    depth = float(min(reach, fades, top[-1]))
    return Profile(fit.problem.layers, model, deviation, resolved, depth, fit.used[member], notes, draws)


def _enough(samples: Samples) -> bool:
    wavelength = samples.wavelength
    return len(samples) >= MIN_SAMPLES and wavelength.max() >= MIN_WAVELENGTH_RATIO * wavelength.min()


def require_fundamental(samples: Samples) -> None:
    """Raise NotFitted unless these samples of mode 0 can give a profile."""
    if not len(samples):
        raise NotFitted("the fundamental mode has no picks")
    if not _enough(samples):
        raise NotFitted(f"too few picks for a profile: only {_name(samples)}")
    if not VS_RANGE[0] < np.median(samples.velocity) < VS_RANGE[1]:
        raise NotFitted(f"the picks lie outside {VS_RANGE[0]:g}-{VS_RANGE[1]:g} m/s; check their units")


def _before_jump(samples: Samples, trusted: np.ndarray) -> np.ndarray:
    """The trusted samples below the frequency, if any, at which the curve steps up and stays up."""
    curve = samples[trusted][np.argsort(samples.frequency[trusted])]
    velocity, frequency = np.log(curve.velocity), np.log(curve.frequency)
    for last in range(MIN_SAMPLES - 1, len(curve) - 1):
        step = velocity[last + 1 : last + 3].min() - velocity[last - 1 : last + 1].max()
        steady = STEEPEST_CLIMB * (frequency[last + 1] - frequency[last])
        below = trusted & (samples.frequency <= curve.frequency[last])
        if step > steady + MODE_JUMP + curve.error[last : last + 2].sum() and _enough(samples[below]):
            return below
    return trusted


def _leaky_fit(
    samples: Samples, widened: Samples, chosen: np.ndarray, options: InversionOptions
) -> _Fit | None:
    """The fit as a stiff crust's wave, if the curve climbs to its end and the fundamental follows it worse.

    `widened` is `samples` with the errors of a leaky wave.
    """
    curve = samples[chosen][np.argsort(samples.frequency[chosen])]
    steady = np.convolve(np.log(curve.velocity), np.ones(3) / 3, "valid")  # one stray band is no climb
    climb, error = steady[steady.argmin() :], curve.error[-3:].mean()
    if (
        options.wave == "love"
        or climb[-1] - climb[0] < 2 * error
        or climb.max() - climb[-1] > error + LEAK_ERROR
    ):
        return None
    plain = _search(samples, chosen, options).solution
    guided = np.isfinite(plain.velocity).all()
    if guided and _search(samples, chosen, options, leaky=True).solution.cost > plain.cost - 1:
        return None
    return _without_outliers(_search(widened, chosen, options, leaky=True), widened, chosen, options)


def _explained_part(fit: _Fit, samples: Samples, options: InversionOptions) -> _Fit:
    trusted = fit.used
    kept = _without_outliers(fit, samples, trusted, options)
    if kept:
        return kept
    # Picks that climb onto a higher mode are still the fundamental up to their slowest point.
    slowest = samples.frequency[trusted][np.argmin(samples.velocity[trusted])]
    falling = trusted & (samples.frequency <= slowest)
    if falling.sum() < trusted.sum() and _enough(samples[falling]):
        kept = _without_outliers(_search(samples, falling, options), samples, falling, options)
        if kept:
            return kept
    misfit = rms(fit.problem.samples, fit.solution.residual)
    raise NotFitted(f"no layered model fits the fundamental mode (best misfit {misfit:.1f})")


def _search(samples: Samples, chosen: np.ndarray, options: InversionOptions, leaky: bool = False) -> _Fit:
    own = samples[chosen]
    top = layer_tops(samples.wavelength[chosen | ((samples.mode == 0) & samples.uncertain)], options)
    priors = priors_of(top, own)
    problem = Problem(Layers.of(top, options, leaky), priors[0], own)
    found: list[Solution] = []
    for start in starting_models(top, own, priors[0], leaky):
        found = sorted([*found, problem.solve(start, *found[:1])], key=lambda s: s.cost)
    best, *others = found
    return _Fit(problem, best, chosen, _distinct(best, others), priors)


def _distinct(best: Solution, others: list[Solution]) -> list[np.ndarray]:
    models = [best.model]
    for other in others:
        if all(np.abs(other.model - model).max() > SAME_MODEL for model in models):
            models.append(other.model)
    return models[1:]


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
        fit = replace(fit, problem=problem, solution=problem.solve(fit.solution.model), used=used)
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
    rivals = fit.rivals
    if solution.cost - fit.solution.cost > worth + DECISIVE and rivals:
        # The new branch may favour a minimum that the picks so far did not.
        nearest, *rest = sorted(map(problem.evaluate, rivals), key=lambda s: s.cost)
        solution, other_minimum = sorted(
            [solution, problem.solve(nearest.model, solution)], key=lambda s: s.cost
        )
        rivals = _distinct(solution, [other_minimum, *rest])
    if solution.cost - fit.solution.cost > worth:
        # Only the neighbour on the side where the picks lie is worth a fit.
        alone = replace(fit.problem, samples=samples[branch]).evaluate(fit.solution.model)
        other = label + (1 if np.median(alone.residual) > 0 else -1)
        relabelled = fitted_as(other)[1] if other >= 0 else solution
        if relabelled.cost < solution.cost - DECISIVE / 2:
            explained = rms(samples[branch], relabelled.residual[branch[used]]) <= options.max_misfit
            return fit, f"it fits better as mode {other}" if explained else _UNEXPLAINED
    joint = _without_outliers(_Fit(problem, solution, used, rivals, fit.priors), samples, branch, options)
    if joint is None or joint.solution.cost - fit.solution.cost > 2 * worth + 2 * DECISIVE:
        return fit, _UNEXPLAINED
    return joint, _UNEXPLAINED if (branch & ~joint.used).any() else ""


def _settle(fit: _Fit, options: InversionOptions) -> tuple[np.ndarray, ...]:
    """The best-supported model over all priors and minima, its deviation, that under the first prior, draws.

    The deviation takes in the other candidates, each by its evidence. A smooth prior narrows it with no help
    from the picks, so what is resolved is judged under the ordinary one too.
    """
    candidates = [(fit.problem, fit.solution)]
    candidates += [(fit.problem, fit.problem.evaluate(rival)) for rival in fit.rivals]
    for prior in fit.priors[1:]:
        problem = replace(fit.problem, prior=prior)
        candidates.append((problem, problem.solve(fit.solution.model)))
    candidates[1:] = [
        (problem, solution)
        for problem, solution in candidates[1:]
        if np.isfinite(solution.velocity).all()
        and rms(problem.samples, solution.residual) <= options.max_misfit
    ]
    models = np.array([solution.model for _, solution in candidates])
    covariance, evidence = map(np.array, zip(*(p.appraise(s) for p, s in candidates), strict=True))
    variance, weight = np.diagonal(covariance, axis1=1, axis2=2), np.exp(evidence - evidence.max())
    best = models[evidence.argmax()]
    spread = np.average(variance + (models - best) ** 2, axis=0, weights=weight)
    draws = np.concatenate(list(map(draw, models, covariance, shares_of_draws(weight))))
    return best, np.sqrt(spread), np.sqrt(variance[0]), draws


def _name(samples: Samples) -> str:
    low, high = (f"{value:.3g}" for value in (samples.frequency.min(), samples.frequency.max()))
    band = f"near {low} Hz" if low == high else f"within {low}-{high} Hz"
    return f"{'uncertain ' if samples.uncertain.all() else ''}mode {samples.mode[0]} {band}"
