"""Ridges: chains of peaks over frequency, each of which should be one wave."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dispdask.curves.chains import FEWEST_PEAKS, chains, local_lines
from dispdask.curves.peaks import Peaks, StackedImage

# Neighbouring frequencies share their noise over about this share of their frequency.
CORRELATION = 0.2
# The evidence of the best of many noise peaks. Only what exceeds it counts, and only up to the second.
NOISE_EVIDENCE, MOST_EVIDENCE = 2.0, 12.0
# A chain with a lower score is not worth a look.
LEAST_SCORE = 0.5
# A ridge that gains this share of its velocity, and this many lobe widths, within this ratio of frequencies
# has stepped to another mode. A stiff site's smaller steps are followed.
STEP, STEP_LOBES, STEP_BAND = 0.085, 0.2, 1.3
# Pieces of a weak wave with this score are joined across this ratio of frequencies, give or take these lobe
# widths.
WEAK_SCORE, WEAK_GAP, WEAK_LOBES = 1.5, 1.6, 0.7
_BY_POINT = ("rows", "frequency", "table", "span", "gain")


@dataclass(frozen=True, eq=False)
class Ridge:
    rows: np.ndarray  # frequency indices, ascending
    frequency: np.ndarray
    table: np.ndarray  # (field of Peaks, point)
    span: np.ndarray  # each point's part of the band, in independent frequencies
    gain: np.ndarray  # each point's part of the score
    lobe: float  # the width of the array's main lobe, cycles/m
    jump: float = 0.0  # Hz; the slopes below and above this frequency are fitted apart

    @cached_property
    def peaks(self) -> Peaks:
        return Peaks(*self.table)

    @property
    def wavenumber(self) -> np.ndarray:
        return self.peaks.wavenumber

    @cached_property
    def score(self) -> float:
        """Evidence, summed over independent frequencies."""
        return float(self.gain.sum())

    @cached_property
    def velocity(self) -> np.ndarray:
        return self.frequency / self.wavenumber

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray]:
        f, k = self.frequency, np.ascontiguousarray(self.wavenumber)
        at = int(np.searchsorted(f, self.jump))
        if min(at, f.size - at) < FEWEST_PEAKS:
            return local_lines(f, k)
        below, above = local_lines(f[:at], k[:at]), local_lines(f[at:], k[at:])
        return np.append(below[0], above[0]), np.append(below[1], above[1])

    @property
    def smooth(self) -> np.ndarray:
        """The wavenumber on the local straight line."""
        return self._line[0]

    @cached_property
    def steepness(self) -> np.ndarray:
        """Phase over group velocity, from the ridge's own slope."""
        return self._line[1] * self.velocity

    def part(self, points: np.ndarray | slice) -> "Ridge":
        return replace(self, **{name: getattr(self, name)[..., points] for name in _BY_POINT})

    def then(self, other: "Ridge") -> "Ridge":
        both: dict = {
            name: np.concatenate([getattr(self, name), getattr(other, name)], -1) for name in _BY_POINT
        }
        return replace(self, jump=0.0, **both)


def median(values: np.ndarray) -> float:
    """The upper median, at a tenth of NumPy's cost for a ridge's few points."""
    return float(np.sort(values)[values.size // 2])


def by_score(ridges: list[Ridge]) -> list[Ridge]:
    """Those that are worth a look, best first."""
    kept = [ridge for ridge in ridges if ridge.rows.size >= FEWEST_PEAKS and ridge.score > LEAST_SCORE]
    return sorted(kept, key=lambda ridge: -ridge.score)


def find_ridges(image: StackedImage, peaks: Peaks, least_wavenumber: float) -> list[Ridge]:
    """Ridges by falling score. Waves too long to be resolved guide a ridge but add nothing to its score."""
    f, lobe = image.frequency, 1 / image.layout.aperture
    if f.size < FEWEST_PEAKS:
        return []
    span = np.minimum(np.gradient(np.log(f)) / CORRELATION, 1)
    surplus = np.clip(peaks.evidence - NOISE_EVIDENCE, 0, MOST_EVIDENCE - NOISE_EVIDENCE)
    gain = np.where(peaks.wavenumber >= least_wavenumber, span[:, None] * surplus * peaks.share**0.25, 0)
    labels = chains(f, peaks.wavenumber, gain, lobe)
    rows, slots = np.nonzero(labels >= 0)
    chain, table = labels[rows, slots], np.array(peaks)
    ridges = []
    for label in np.flatnonzero(np.bincount(chain, gain[rows, slots]) > LEAST_SCORE):
        r, s = rows[chain == label], slots[chain == label]
        ridges += _cut_at_steps(Ridge(r, f[r], table[:, r, s], span[r], gain[r, s], lobe))
    return by_score(ridges)


def join_weak(ridges: list[Ridge]) -> list[Ridge]:
    """Join the pieces of a wave on the slow side of a stronger one, whose side lobes cancel it at times."""
    for index, ridge in enumerate(ridges):
        for other in ridges[index + 1 :]:
            low, high = (ridge, other) if ridge.rows[0] < other.rows[0] else (other, ridge)
            if _resumes(low, high):
                joined = low.part(low.rows < high.rows[0]).then(high)
                return join_weak(by_score([joined, *(r for r in ridges if r not in (low, high))]))
    return ridges


def _resumes(low: Ridge, high: Ridge) -> bool:
    if min(low.score, high.score) < WEAK_SCORE or low.rows[-1] > high.rows[FEWEST_PEAKS - 1]:
        return False
    before, after, gap = low.peaks.apart[-1], high.peaks.apart[0], high.frequency[0] / low.frequency[-1]
    if min(before, after) <= 0 or gap > WEAK_GAP or low.rows[FEWEST_PEAKS - 1] >= high.rows[0]:
        return False
    slack = WEAK_LOBES * low.lobe
    slope = max(median(low.steepness), median(high.steepness), 1)
    return bool(
        low.wavenumber[-1] * gap - slack < high.wavenumber[0] < low.wavenumber[-1] * gap**slope + slack
    )


def _cut_at_steps(ridge: Ridge) -> list[Ridge]:
    """The parts of a ridge between its steps up to a faster wave. The points on a step belong to neither."""
    if ridge.rows.size < 2 * FEWEST_PEAKS:
        return [ridge]
    f, velocity = ridge.frequency, ridge.velocity
    rise = velocity / velocity[:, None] - 1  # (from, to)
    near = (f > f[:, None]) & (f < STEP_BAND * f[:, None])
    steps = near & (rise > STEP) & (rise * ridge.wavenumber > STEP_LOBES * ridge.lobe)
    # One stray peak is no step.
    steps[1:, :-1] &= (rise[:-1, 1:] > STEP / 2) & (rise[1:, 1:] > STEP / 2) & (rise[:-1, :-1] > STEP / 2)
    steps[0], steps[:, -1] = False, False
    if not steps.any():
        return [ridge]
    top = int(steps.any(axis=0).argmax())
    foot = int(np.flatnonzero(steps[:, top])[-1])
    while top + 1 < f.size and rise[top, top + 1] > (f[top + 1] / f[top] - 1) / 4:
        top += 1
    return [ridge.part(slice(foot + 1)), *_cut_at_steps(ridge.part(slice(top, None)))]
