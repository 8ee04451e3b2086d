"""The most probable ground under a piece of line, how sure it is, and how well the picks support it.

Robust Gauss-Newton steps, with neighbouring columns tied (Auken and Christiansen 2004). How tightly each
parameter is tied, how rough the profiles are and how far the picks scatter are found with the model, by the
evidence (MacKay 1992). Each gap between columns has a looseness of its own, so that a real step survives.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from dispdask.inversion.line.drilled import Drilled
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.line.observed import between
from dispdask.inversion.line.piece import Piece, Reading, predicted

# What is expected before the fit. Along the line, the change over this length (m) in ln(Vs) of a unit, in
# ln(thickness), and in a swell.
TIE_LENGTH = 30.0
TIES = (0.04, 0.25, 0.02)
# An interface may be all but flat, and must not be charged for that. So the logarithm of a tie's variance is
# taken as normal, with this standard deviation.
_TIE_SPREAD = 1.8
# With depth: a unit's gradient, as the power of depth, and the ripples of ln(Vs), in units and without any.
GRADIENT, RIPPLE, LONE_RIPPLE = 0.12, 0.035, 0.1
# A looser gradient would let rock soften with depth as no rock does, to fit the bias of the longest waves.
_STEEPEST_GRADIENT = 0.17
# Each of these expectations counts as this many data, and that of a gap's looseness as the second.
_CONVICTION, _GAP_CONVICTION = 2.0, 1.5
# A picker's errors are partly for biases, which the site table adds apart. Picks along a line may prove to
# scatter by as little as this share of them.
LEAST_SCATTER = 0.75
# Residuals count in full up to this many standard deviations. Were ordinary ones bent too, a fit could shrink
# their scatter by missing them all to one side, which costs little where they share their error.
_STRAIGHT = 2.5
_MAX_STEP = 0.4
# In chi-squared: the cost of ripples e times as large as expected, which imitate a rival's interface,
# and of a unit that is softer than the one above by this in ln(Vs), as if one bed in twenty were so.
_RIPPLE_COST, _REVERSAL_COST, _REVERSED = 4.0, 6.0, 0.1
# Costs are in chi-squared, where a change this small means nothing.
_SETTLED = 0.05
# A step that gains this much in ln(evidence) is still far from rest. So many of those are allowed.
_LEAP, _MOST_LEAPS = 4.0, 14


class Trial(NamedTuple):
    """A model and what it predicts."""

    model: np.ndarray
    velocity: np.ndarray  # (column, wave); the half-space's Vs for a mode below its cut-off
    slope: np.ndarray  # (column, wave, parameter)
    residual: np.ndarray  # (wave, position), in the picks' standard deviations; 0 where there is none
    others: np.ndarray  # the residuals of the boreholes


class Fit:
    """One description of the ground, fitted step by step. The unknowns are each column's, then the shared."""

    def __init__(self, piece: Piece, ground: Ground, start: np.ndarray, reading: Reading) -> None:
        self.piece, self.ground, self.reading = piece.read_as(reading), ground, reading
        parts, columns = ground.parts, piece.columns
        self.expected_ties = np.repeat(TIES, [part.stop - part.start for part in parts[:3]]) ** 2
        self.expected_shapes = np.array([GRADIENT, RIPPLE if ground.interfaces else LONE_RIPPLE]) ** 2
        self.ties, self.shapes = self.expected_ties, self.expected_shapes
        self.looseness = np.ones(columns.size - 1)
        self.best = self._try(np.broadcast_to(start, (columns.size, ground.size)), piece.nearby)
        # A poor start must not make outliers of the picks that it misses.
        self.scatter = max(1.0, float(np.sqrt(np.sum(self.best.residual**2) / piece.observed.known.sum())))
        self.evidence, self.settled = -np.inf, False
        self.covariance = np.empty((0, 0))

    def on(self, piece: Piece) -> "Fit":
        """This fit so far, to go on with other picks on the same columns."""
        fit = copy(self)
        fit.piece, fit.settled = piece.read_as(self.reading), False
        fit.best = fit._try(self.best.model, piece.nearby)
        return fit

    def advance(self, steps: int) -> "Fit":
        """Steps that still gain much are not counted, so that fits are compared when they are near rest."""
        for _ in range(steps + _MOST_LEAPS):
            if self.settled or not steps:
                break
            before = self.evidence
            self._step()
            steps -= not (np.isfinite(before) and self.evidence - before > _LEAP)
        return self

    def at(self, position: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the parameters there."""
        local, weight = self.ground.local, between(self.piece.columns, np.array(position))
        taken = np.zeros((self.ground.size, len(self.covariance)))
        for column in np.flatnonzero(weight):
            taken[:local, column * local : (column + 1) * local] = weight[column] * np.eye(local)
        taken[local:, weight.size * local :] = np.eye(self.ground.size - local)
        return weight @ self.best.model, taken @ self.covariance @ taken.T

    def _try(self, model: np.ndarray, guess: np.ndarray) -> Trial:
        piece, observed = self.piece, self.piece.observed
        guess = np.where(observed.frequency >= self.reading.above, piece.nearby, guess)
        velocity, slope = predicted(
            self.ground, model, observed.mode, observed.frequency, guess, self.reading
        )
        slowness = piece.averaged(1 / velocity)
        missed = observed.ln_velocity + np.log(slowness) - piece.long_wave * model[0, self.ground.parts.bias]
        others = [k.residuals(self.ground, self._column(k) @ model)[0] for k in piece.holes]
        residual = np.where(observed.known, missed / observed.error, 0)
        return Trial(model, velocity, slope, residual, np.concatenate([[], *others]))

    def _column(self, hole: Drilled) -> np.ndarray:
        return between(self.piece.columns, np.array([hole.position]))

    def _unknowns(self, model: np.ndarray) -> np.ndarray:
        return np.concatenate([model[:, : self.ground.local].ravel(), model[0, self.ground.local :]])

    def _model(self, unknowns: np.ndarray) -> np.ndarray:
        model = np.empty(self.best.model.shape)
        split = len(model) * self.ground.local
        model[:, : self.ground.local] = unknowns[:split].reshape(len(model), -1)
        model[:, self.ground.local :] = unknowns[split:]
        return model

    def _whitened(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Residuals bent so that an outlier's cost grows as its logarithm, and those made independent."""
        z = trial.residual / self.scatter
        bent = np.clip(z, -_STRAIGHT, _STRAIGHT) * np.sqrt(
            1 + 2 * np.log(np.maximum(np.abs(z) / _STRAIGHT, 1))
        )
        return bent, (self.piece.whitening @ bent[:, :, None])[..., 0]

    def _gap_variances(self) -> np.ndarray:
        return np.outer(self.looseness * np.diff(self.piece.columns) / TIE_LENGTH, self.ties)

    def _prior(self) -> tuple[np.ndarray, float]:
        """A mean column and a random walk about it: the precision, and ln of the covariance's determinant."""
        parts, local, count = self.ground.parts, self.ground.local, self.piece.columns.size
        covariance = self.ground.prior[1].copy()
        covariance[parts.gradient, parts.gradient] *= self.shapes[0]
        covariance[parts.ripple, parts.ripple] *= self.shapes[1]
        index = self._unknowns(np.broadcast_to(np.arange(self.ground.size), self.best.model.shape))
        part = np.where(index < local, 1 / count, 1.0)
        precision = np.linalg.inv(covariance)[index][:, index] * np.outer(part, part)
        gaps = self._gap_variances().ravel()
        left = np.arange(gaps.size)
        for one, other in ((left, left + local), (left + local, left)):
            precision[one, one] += 1 / gaps
            precision[one, other] -= 1 / gaps
        return precision, float(np.linalg.slogdet(covariance)[1] + np.log(gaps).sum())

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The data's part of the Hessian, and of the way downhill."""
        piece, best, local = self.piece, self.best, self.ground.local
        z, (bent, white) = best.residual / self.scatter, self._whitened(best)
        # The gradient is exact. The Hessian has the weights of iterated least squares, lest steps overshoot.
        weight = (_STRAIGHT / np.maximum(np.abs(z), _STRAIGHT)) ** 2
        bending = np.where(np.abs(z) > 1e-6, weight * z / np.where(bent == 0, 1, bent), np.sqrt(weight))
        scale = piece.observed.known / (piece.observed.error * self.scatter)
        shares = piece.averages / best.velocity.T[:, None]
        shares *= (scale / shares.sum(axis=2))[..., None]
        own = best.slope[..., :local]
        shared = shares @ best.slope[..., local:].swapaxes(0, 1)
        shared[..., self.ground.parts.bias.start - local] = scale * piece.long_wave
        pull = bending * (white[:, None] @ piece.whitening)[:, 0]
        downhill = np.concatenate(
            [np.einsum("wc,cwa->ca", (pull[:, None] @ shares)[:, 0], own).ravel(), np.tensordot(pull, shared)]
        )
        whitening = piece.whitening * np.sqrt(weight)[:, None]
        shares, shared = whitening @ shares, whitening @ shared
        split, waves = own.shape[0] * local, own.shape[1]
        coupled = (shares.mT @ shares).swapaxes(0, 1)[..., None] * own.swapaxes(0, 1)
        hessian = np.empty((downhill.size, downhill.size))
        hessian[:split, :split] = (own.mT @ coupled.reshape(-1, waves, split)).reshape(split, split)
        hessian[:split, split:] = (own.mT @ (shares.mT @ shared).swapaxes(0, 1)).reshape(split, -1)
        hessian[split:, :split] = hessian[:split, split:].T
        shared = shared.reshape(-1, shared.shape[2])
        hessian[split:, split:] = shared.T @ shared
        if piece.holes:
            slope = np.concatenate([self._hole_slopes(hole) for hole in piece.holes])
            hessian, downhill = hessian + slope.T @ slope, downhill - slope.T @ best.others
        return hessian, downhill

    def _hole_slopes(self, hole: Drilled, nudge: float = 1e-4) -> np.ndarray:
        column, local = self._column(hole), self.ground.local
        nudges = nudge * np.eye(self.ground.size + 1, self.ground.size, -1)
        residuals = hole.residuals(self.ground, column @ self.best.model + nudges)
        slope = (residuals[1:] - residuals[0]).T / nudge
        return np.concatenate([np.kron(column, slope[:, :local]), slope[:, local:]], axis=1)

    def _step(self) -> None:
        precision, prior_volume = self._prior()
        mean = self._unknowns(np.broadcast_to(self.ground.prior[0], self.best.model.shape))

        def cost(trial: Trial) -> float:
            away = self._unknowns(trial.model) - mean
            return float(
                np.sum(self._whitened(trial)[1] ** 2) + trial.others @ trial.others + away @ precision @ away
            )

        hessian, downhill = self._normal_equations()
        unknowns, least = self._unknowns(self.best.model), cost(self.best)
        downhill -= precision @ (unknowns - mean)
        root, failed = lapack.dpotrf(hessian + precision, lower=True)
        if failed or not np.isfinite(downhill).all():
            self.settled = True
            return
        step, gain = cho_solve((root, True), downhill, check_finite=False), 0.0
        for damping in (3.0, 15.0, 100.0, 0.0):
            if step @ downhill < _SETTLED / 3:
                break
            step *= min(1, _MAX_STEP / np.abs(step).max())
            guess = self.best.velocity * np.exp(
                (self.best.slope @ self._model(step)[:, :, None])[..., 0].clip(-1, 1)
            )
            trial = self._try(self._model(unknowns + step), guess)
            if (lower := cost(trial)) < least:
                self.best, gain, least = trial, least - lower, lower
                break
            if damping:
                step = np.linalg.solve(hessian + (1 + damping) * precision, downhill) / 1.5
        inverse = lapack.dpotri(root, lower=True)[0]
        self.covariance = inverse + np.tril(inverse, -1).T
        before = self.evidence
        narrowing = prior_volume + 2 * np.log(np.diag(root)).sum()
        self.evidence = (
            -(least + narrowing + 2 * self.piece.count * np.log(self.scatter) + self._surprise()) / 2
        )
        scatter = self.scatter
        self._rescale()
        self.settled = (
            gain < _SETTLED and abs(self.evidence - before) < _SETTLED and self.scatter > 0.95 * scatter
        )

    def _surprise(self) -> float:
        """The cost of the scales and of soft beds, for how little they were expected."""
        ratios = (self.shapes / self.expected_shapes, self.looseness)
        counts = (_CONVICTION, _GAP_CONVICTION)
        ties = np.sum(np.log(self.ties / self.expected_ties) ** 2) / _TIE_SPREAD**2
        ripples = _RIPPLE_COST * np.log(max(self.shapes[1] / self.expected_shapes[1], 1)) ** 2
        reversals = np.clip(-self.ground.rises(self.best.model) / _REVERSED, 0, 1).mean(axis=0).sum()
        return self.reading.cost + float(
            ties
            + ripples
            + _REVERSAL_COST * reversals
            + sum(n * np.sum(1 / r + np.log(r) - 1) for n, r in zip(counts, ratios, strict=True))
        )

    def _rescale(self) -> None:
        """Each variance becomes the squares that it governs, over how many of them the picks determine."""
        parts, local, model = self.ground.parts, self.ground.local, self.best.model
        variance, gaps = np.diag(self.covariance), self._gap_variances()
        shared = variance[(len(model) - 1) * local :]
        away, unit = model[0] - self.ground.prior[0], np.diag(self.ground.prior[1])
        squares = np.array([np.sum(away[part] ** 2 / unit[part]) for part in (parts.gradient, parts.ripple)])
        found = [
            np.sum(1 - shared[p] / (s * unit[p]))
            for p, s in zip((parts.gradient, parts.ripple), self.shapes, strict=True)
        ]
        self.shapes = (squares + _CONVICTION * self.expected_shapes) / (np.array(found) + _CONVICTION)
        self.shapes[0] = min(self.shapes[0], _STEEPEST_GRADIENT**2)
        left = np.arange(gaps.size)
        doubt = variance[left] + variance[left + local] - 2 * self.covariance[left, left + local]
        determined = np.maximum(0, 1 - doubt.reshape(gaps.shape) / gaps)
        changes = np.diff(model[:, :local], axis=0) ** 2 / gaps
        self.ties = self.ties * _tie_step(self.ties / self.expected_ties, changes.sum(0), determined.sum(0))
        self.looseness = (self.looseness * changes.sum(axis=1) + _GAP_CONVICTION) / (
            determined.sum(axis=1) + _GAP_CONVICTION
        )
        # The fit shows whether the errors were understated, and along a line whether they were overstated.
        plain = np.sum(self._whitened(self.best)[0] ** 2) / self.piece.observed.known.sum()
        white = np.sum(self._whitened(self.best)[1] ** 2) / self.piece.count
        least = LEAST_SCATTER if self.piece.columns.size > 1 else 1.0
        self.scatter = max(least, self.scatter * float(np.sqrt(max(plain, white))))


def _tie_step(ratio: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The factor on each tie's variance, now `ratio` times that expected, by one of Newton's steps.

    `count` falls with the variance. Were it taken as fixed, a flat interface's tie would swing for ever.
    """
    pull = 2 / _TIE_SPREAD**2
    step = (squares - count - pull * np.log(ratio)) / (0.8 * np.maximum(squares, count) + pull)
    return np.exp(np.clip(step, -1.5, 1.5))
