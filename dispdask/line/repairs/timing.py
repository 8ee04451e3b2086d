"""Which shots are mistimed or misplaced, from how their near arrivals compare with their neighbours'."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dispdask.line.repairs.evidence import END_ZONE, LEAST_MOVE

# Shots on each side along the line that are considered, and the most that a shot is compared with.
REACH, NEIGHBOURS = 12, 10
# Errors below this (s), or below this share of the period, lie within any voice's window and do no harm.
LEAST_ERROR, LEAST_PERIODS = 0.01, 1 / 3
# A fault stands this many standard deviations out.
CLEAR_ERROR = 4.0
# The share of its neighbours that must agree on a shot's error.
MAJORITY = 0.6
# They agree within this share of the least error that would count, or of half the error.
AGREEING = 0.75
# A neighbour this many times less certain than the third best has no say.
WORST_JUDGE = 2.0
# A late shot's waves left the source late by at least this share of their lateness.
LEFT_LATE = 0.4
# Slowness is known to this share over a path that one shot's waves cross and another's do not, and to
# this share over neighbouring paths of one length.
OTHER_PATH, LIKE_PATH = 0.12, 0.08
# A shot's own slowness holds to this share between its source and its receivers, and is measured to the
# scatter of its arrivals over this many spacings.
UNSEEN_PATH, SLOPE_BASE = 0.08, 4.0
# Waveforms match, from -1 to 1, above this; and one cause is preferred that matches better by this.
MATCHING, BETTER = 0.5, 0.05
# Waveforms are compared with this many of the best neighbours.
CLOSEST = 4
# A match that needs a neighbour's path to differ by all of LIKE_PATH loses this share.
UNLIKE_GROUND = 0.1
# Two shots hold the same wave at a frequency if their wavenumbers agree to this share.
SAME_WAVE = 0.15
# The least weight of frequencies, each up to 1, on which waveforms are compared.
FEWEST_BANDS = 2.0
# A hammer's energy peaks about this long (s) after the blow. Of two shots that disagree, the nearer is right.
USUAL_DELAY = 0.02
# Corrections are rounded, so that one more shot seldom changes them: seconds, and receiver spacings.
TIME_STEP, PLACE_STEP = 0.002, 0.5
_TRIALS, _GROUNDS = np.linspace(-1, 1, 61), np.linspace(-1, 1, 5)


class Fault(NamedTuple):
    """What is wrong with a shot. With neither a shift nor a move, it cannot be mended."""

    kind: str  # "trigger" or "source"
    late: float = 0.0  # s, by which its waves come later than its neighbours'
    moved: float = 0.0  # m, from the logged source to the true one
    neighbours: int = 0  # the shots that it was compared with


class Lateness(NamedTuple):
    seconds: float
    std: float
    judges: np.ndarray  # the shots that say so, best first


class Timing:
    """The evidence of all shots, and the comparisons among them."""

    def __init__(self, evidence: Mapping[str, np.ndarray]) -> None:
        self.evidence = evidence
        self.line, self.beyond = evidence["line"], evidence["beyond"]
        self.place = evidence["logged"] + evidence["moved"]
        self.offset, self.arrival, self.slowness = (
            evidence[name].astype(float) for name in ("offset", "arrival", "slowness")
        )
        self.intercept = self.arrival - self.slowness * self.offset
        self.arrival_std = np.maximum(evidence["scatter"] / 2, TIME_STEP / 2)
        slowness_std = np.hypot(
            UNSEEN_PATH * self.slowness, evidence["scatter"] / (SLOPE_BASE * evidence["spacing"])
        )
        self.intercept_std = np.hypot(self.arrival_std, slowness_std * self.offset)
        self.timed = np.isfinite(self.intercept)
        self._judges = np.flatnonzero(self.timed & (self.line > 0) & ~self.beyond)
        self._judges = self._judges[np.lexsort((self.place[self._judges], self.line[self._judges]))]
        self._lines, self._places = self.line[self._judges], self.place[self._judges]

    def faults(self) -> dict[int, Fault]:
        """By shot. Suspects are judged again without each other, which lets a run of them be seen."""
        suspects = self._faults_of(np.flatnonzero(self.line > 0), set())
        again = {other for shot in suspects for other in (shot, *self._nearby(shot).tolist())}
        return self._faults_of(
            np.array(sorted(again), int), {s for s in suspects if self._mistrusted(suspects[s], s)}
        )

    def _mistrusted(self, fault: Fault, shot: int) -> bool:
        return fault.kind == "trigger" or bool(self.evidence["one_sided"][shot])

    def _faults_of(self, shots: np.ndarray, mistrusted: set[int]) -> dict[int, Fault]:
        found = {}
        for shot in shots.tolist():
            others = np.array([n for n in self._nearby(shot).tolist() if n not in mistrusted], int)
            if fault := self._fault(shot, others):
                found[shot] = fault
        return found

    def _nearby(self, shot: int) -> np.ndarray:
        first, last = np.searchsorted(self._lines, [self.line[shot], self.line[shot] + 1])
        at = first + np.searchsorted(self._places[first:last], self.place[shot])
        near = self._judges[max(first, at - REACH) : min(last, at + REACH + 1)]
        return near[near != shot]

    def _fault(self, shot: int, others: np.ndarray) -> Fault | None:
        evidence = self.evidence
        if not self.timed[shot]:
            # Silence is a fault only where shots as far from their receivers were heard.
            as_far = evidence["nearest"][others] >= evidence["nearest"][shot] - evidence["spacing"][shot]
            return (
                Fault("trigger", neighbours=int(as_far.sum()))
                if evidence["silent"][shot] and as_far.sum() > 1
                else None
            )
        if self.beyond[shot]:
            return self._beyond_the_end(shot, others)
        moved = self._rounded_move(shot, float(evidence["moved"][shot]))
        lateness = self._lateness(shot, others)
        late, moved = (0.0, moved) if lateness is None else self._cause(shot, lateness, moved)
        late = round(TIME_STEP * round(late / TIME_STEP), 6) if abs(late) > LEAST_ERROR else 0.0
        count = others.size if lateness is None else lateness.judges.size
        return Fault("source" if moved else "trigger", late, moved, count) if late or moved else None

    def _rounded_move(self, shot: int, metres: float) -> float:
        step = PLACE_STEP * float(self.evidence["spacing"][shot])
        return round(step * round(metres / step), 2)

    def _lateness(self, shot: int, others: np.ndarray) -> Lateness | None:
        """By the envelopes of the near traces, where it is clear."""
        if not others.size:
            return None
        lags, std = self._lags(shot, others)
        best = np.argsort(std, kind="stable")[:NEIGHBOURS]
        typical = float(std[best[:3]][-1])
        best = best[std[best] <= WORST_JUDGE * typical]
        judges, lags = others[best], lags[best]
        least = max(LEAST_ERROR, LEAST_PERIODS * float(np.median(self.evidence["period"][[shot, *judges]])))
        limit, late = max(least, CLEAR_ERROR * typical), float(np.median(lags))
        agreeing = np.abs(lags - late) < max(limit, abs(late) / 2) * AGREEING
        if judges.size < 2 or agreeing.mean() < MAJORITY:
            # The neighbours disagree among themselves, so the middle one of all, this included, is right.
            group = np.sort(np.append(lags, 0))
            middle = group[[(group.size - 1) // 2, group.size // 2]]
            late = float(middle[np.abs(self.intercept[shot] - middle - USUAL_DELAY).argmin()])
            limit = max(limit, CLEAR_ERROR / 2 * self.intercept_std[shot])
        # Slower ground makes arrivals late too, but leaves the time at which they left the source.
        left_late = self.intercept[shot] - np.median(self.intercept[others])
        if abs(late) <= limit or left_late / late < LEFT_LATE:
            return None
        return Lateness(late, typical, judges)

    def _lags(self, shot: int, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How much later (s) a shot is than each of the others, and the standard deviation of that."""
        slowness = np.median(self.slowness[[shot, *others]])
        farther = self.offset[shot] - self.offset[others]
        lags = self.arrival[shot] - self.arrival[others] - slowness * farther
        paths = slowness * np.hypot(OTHER_PATH * farther, LIKE_PATH * self._apart(shot, others))
        std = np.sqrt(self.arrival_std[shot] ** 2 + self.arrival_std[others] ** 2 + paths**2)
        direct = self.evidence["departure"][shot] - self.evidence["departure"][others]
        beside = np.isfinite(direct)
        direct_std = np.hypot(TIME_STEP, OTHER_PATH * slowness * self.evidence["spacing"][shot])
        return np.where(beside, direct, lags), np.where(beside, direct_std, std)

    def _apart(self, shot: int, others: np.ndarray) -> np.ndarray:
        """How much of a shot's path (m) others' waves do not cross."""
        return np.minimum(np.abs(self.place[shot] - self.place[others]), self.offset[shot])

    def _cause(self, shot: int, lateness: Lateness, moved: float) -> tuple[float, float]:
        """A late shot's trigger error and move. Its waveform refines them, and may deny them.

        Off the end of a spread, arrivals cannot tell the two apart. But a trigger delays every frequency
        alike, and a longer path delays each by its own slowness.
        """
        late, std, judges = lateness
        lags = late + CLEAR_ERROR / 2 * std * _TRIALS
        match = self._match(shot, judges, np.append(0, lags), np.zeros(1))
        # Far from the source, envelopes alone may be those of different waves.
        unconfirmed = late if abs(late) > CLEAR_ERROR / 2 * self.intercept_std[shot] else 0.0
        if match is None:
            return unconfirmed, moved
        as_logged, by_time = match[0], match[1:]
        if self.evidence["one_sided"][shot]:
            spacing = float(self.evidence["spacing"][shot])
            farther = (lags + OTHER_PATH * abs(late) * _TRIALS) / self.slowness[shot]
            by_place = self._match(shot, judges, np.zeros(1), farther)
            # The source cannot have been well inside the spread, or the arrivals would have shown an apex.
            by_place = by_place * (farther > -self.evidence["nearest"][shot] - END_ZONE * spacing)
            move = -self.evidence["direction"][shot] * float(farther[by_place.argmax()])
            if by_place.max() > max(MATCHING, max(as_logged, by_time.max()) + BETTER):
                return 0.0, self._rounded_move(shot, move) if abs(move) > LEAST_MOVE * spacing else 0.0
        if as_logged > max(MATCHING, by_time.max()):
            return 0.0, moved
        if by_time.max() < MATCHING:
            return unconfirmed, moved
        return float(lags[by_time.argmax()]), moved

    def _beyond_the_end(self, shot: int, others: np.ndarray) -> Fault:
        """A source that was logged elsewhere, but whose waves enter at an end of the spread."""
        if others.size < 2:
            return Fault("source")
        sure = others[np.argsort(self.intercept_std[others], kind="stable")[:NEIGHBOURS]]
        spacing = float(self.evidence["spacing"][shot])
        past = (self.intercept[shot] - np.median(self.intercept[sure])) / self.slowness[shot]
        std = np.hypot(self.intercept_std[shot] / self.slowness[shot], UNSEEN_PATH * past)
        trials = past + 2 * std * _TRIALS
        match = self._match(shot, sure, np.zeros(1), trials)
        if match is not None and match.max() > MATCHING:
            past = trials[match.argmax()]
        elif std > END_ZONE * spacing:
            past = np.nan
        if not past > -END_ZONE * spacing:
            return Fault("source", neighbours=sure.size)
        move = self.evidence["moved"][shot] - self.evidence["direction"][shot] * past
        return Fault("source", 0.0, self._rounded_move(shot, float(move)), sure.size)

    def _match(self, shot: int, judges: np.ndarray, late: np.ndarray, farther: np.ndarray) -> Any:
        """How well a shot's waveform matches others', from -1 to 1, if it was so late and so much farther.

        None if they share too few frequencies.
        """
        frequency, wavenumber, phase, coherence = (
            self.evidence[name] for name in ("frequency", "wavenumber", "phase", "coherence")
        )
        judges = judges[:CLOSEST]
        k = (wavenumber[shot] + wavenumber[judges]) / 2
        same = np.abs(wavenumber[shot] - wavenumber[judges]) < SAME_WAVE * k
        weight = same * (coherence[shot] * coherence[judges]) ** 2
        if weight.sum() < FEWEST_BANDS * judges.size:
            return None
        # (ground, trial, judge, band). Each judge's ground may be a little slower or faster than this one's.
        ground = np.outer(_GROUNDS, LIKE_PATH * self._apart(shot, judges))[:, None, :, None]
        path = (self.offset[shot] - self.offset[judges])[:, None] + farther[:, None, None] + ground
        cycles = k * path + late[:, None, None] * frequency[shot]
        agreement = weight * np.cos(phase[shot] - phase[judges] + 2 * np.pi * cycles)
        agreement *= 1 - UNLIKE_GROUND * _GROUNDS[:, None, None, None] ** 2
        return agreement.sum(axis=-1).max(axis=0).sum(axis=-1) / weight.sum()
