"""The most probable model and its covariance, by robust Gauss-Newton steps.

Tarantola and Valette (1982), Generalized nonlinear inverse problems solved using the least squares
criterion, with Student's t for the data's errors in place of the Gaussian.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dispdask.inversion.forward import Layers
from dispdask.inversion.samples import Samples

# Degrees of freedom of Student's t: a sample 6 standard deviations off keeps a tenth of its weight.
TAIL = 4.0
# No soil or rock lies outside these shear velocities (m/s).
VS_RANGE = (15.0, 6000.0)
# Poisson's ratio is assumed. From 0.25 to 0.42, ln(Vp / Vs) spans about twice this either way.
VP_ERROR = 0.15
# Minima whose ln(Vs) differs by less than this in every layer are one and the same.
SAME_MODEL = 0.1
_MAX_STEP = 0.4
_MAX_ITERATIONS = 15
# Costs are in chi-squared, where a change this small means nothing.
_SETTLED = 0.05
_HOPELESS = 10.0


class Prior(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Solution(NamedTuple):
    """`residual` is in standard deviations."""

    model: np.ndarray
    velocity: np.ndarray
    slope: np.ndarray
    residual: np.ndarray
    cost: float


class Appraisal(NamedTuple):
    """The covariance of ln(Vs), with the assumed Vp's part; and ln(evidence), by Laplace's method."""

    covariance: np.ndarray
    evidence: float


def residuals(model: np.ndarray, samples: Samples, velocity: np.ndarray) -> np.ndarray:
    """A mode ends at the half-space's Vs, which stands in for it below its cut-off."""
    predicted = np.where(np.isfinite(velocity), np.log(velocity), model[-1])
    return (np.log(samples.velocity) - predicted) / samples.error


def rms(samples: Samples, residual: np.ndarray) -> float:
    return float(np.sqrt(np.average(residual**2, weights=samples.share)))


@dataclass(frozen=True)
class Problem:
    layers: Layers
    prior: Prior
    samples: Samples

    def evaluate(self, model: np.ndarray) -> Solution:
        model = np.clip(model, *np.log(VS_RANGE))
        velocity, slope = self.layers.curves(model, self.samples)
        residual = residuals(model, self.samples, velocity)
        away = model - self.prior.mean
        cost = (TAIL + 1) * self.samples.share @ np.log1p(residual**2 / TAIL)
        cost += away @ np.linalg.solve(self.prior.covariance, away)
        return Solution(model, velocity, slope, residual, float(cost))

    def solve(self, start: np.ndarray, to_beat: Solution | None = None) -> Solution:
        """The nearest minimum of the cost, with Levenberg-Marquardt damping.

        The search ends early where it is running into `to_beat`, or has no hope of coming near its cost.
        """
        precision = np.linalg.inv(self.prior.covariance)
        best, damping = self.evaluate(start), 0.0
        for iteration in range(_MAX_ITERATIONS):
            slope = self._slope(best)[:, :-1]
            weighted = slope.T * self.samples.share * (TAIL + 1) / (TAIL + best.residual**2)
            downhill = weighted @ best.residual - precision @ (best.model - self.prior.mean)
            for _ in range(5):
                step = np.linalg.solve(weighted @ slope + (1 + damping) * precision, downhill)
                if step @ downhill < _SETTLED:
                    return best
                trial = self.evaluate(best.model + step * min(1, _MAX_STEP / np.abs(step).max()))
                if trial.cost < best.cost:
                    break
                damping = 5 * damping + 2
            else:
                return best
            gain = best.cost - trial.cost
            if gain < _SETTLED:
                return trial
            if to_beat is not None and trial.cost > to_beat.cost:
                if np.abs(trial.model - to_beat.model).max() < SAME_MODEL:
                    return to_beat
                if iteration >= 2 and trial.cost - 5 * gain > to_beat.cost + _HOPELESS:
                    return trial
            best, damping = trial, damping / 3
        return best

    def appraise(self, solution: Solution) -> Appraisal:
        """The posterior, linearised about a solution."""
        # A fit worse than the errors allow shows that they were understated.
        scale = max(1.0, rms(self.samples, solution.residual))
        slope = self._slope(solution) * np.sqrt(self.samples.share)[:, None] / scale
        by_vs, by_vp = slope[:, :-1], slope[:, -1]
        covariance = np.linalg.inv(by_vs.T @ by_vs + np.linalg.inv(self.prior.covariance))
        shift = VP_ERROR * covariance @ by_vs.T @ by_vp
        narrowing = np.linalg.slogdet(self.prior.covariance)[1] - np.linalg.slogdet(covariance)[1]
        return Appraisal(covariance + np.outer(shift, shift), -(solution.cost + float(narrowing)) / 2)

    def _slope(self, at: Solution) -> np.ndarray:
        slope = at.slope.copy()
        slope[np.isnan(at.velocity), -2] = 1
        return slope / self.samples.error[:, None]
