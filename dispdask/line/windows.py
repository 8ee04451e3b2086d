"""Windows along the lines: where they lie, how long they are, and which shots reach them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.line.lines import left_out_note
from dispdask.line.schema import PLACE
from dispdask.line.settings import AUTO, WindowOptions
from dispdask.line.spreads import ROUNDING, Spreads, group_spreads

# A shot's traces must span this share of a window. A short piece blurs the image and lies off its centre.
COVERAGE = 0.7
MOST_WINDOWS = 2_000_000
# The length of a window that takes each shot's whole spread.
WHOLE = np.inf
# Automatic windows. The shortest has enough receivers to part two modes, and each next is twice as long.
SHORTEST_SPACINGS, SHORTEST = 12, 6.0  # m
# Longer than this, a window would see waves that no hammer makes (m).
LONGEST = 400.0
# A length over this share of the spread adds nothing to the whole spread.
NEARLY_WHOLE = 0.75
# Positions lie this many to the shortest window.
POSITIONS_A_WINDOW = 6
# One spread of up to so many receivers gives one curve, when shot from its ends or from so few places.
ONE_CURVE_RECEIVERS, ONE_CURVE_SOURCES = 96, 8


class Window(NamedTuple):
    """The receivers about one position (m) of these shots. `start` and `end` are of the longest length."""

    line: int
    position: float
    start: float
    end: float
    lengths: tuple[float, ...]  # m; 0 where one of the survey's lengths is not used here
    shots: np.ndarray  # places in the survey


@dataclass(frozen=True)
class Windows:
    """A survey's windows, in order of line and position. They are laid anew whenever they are needed."""

    lines: list[Spreads]
    options: WindowOptions

    @cached_property
    def _sliding(self) -> dict[int, tuple[float, ...]]:
        """The lengths of each line whose windows slide."""
        if self.options.length == AUTO:
            return {s.line: lengths for s in self.lines if (lengths := _automatic_lengths(s))}
        if self.options.length is None:
            return {}
        refusals = {s.line: _refusal(s, float(self.options.length)) for s in self.lines}
        if all(refusals.values()):
            raise InputError(next(iter(refusals.values()), "The survey has no receiver positions."))
        return {line: (float(self.options.length),) for line, why in refusals.items() if not why}

    @cached_property
    def lengths(self) -> tuple[float, ...]:
        """The automatic lengths, if there are any. Lines with other spacings have others in their place."""
        return max(self._sliding.values(), key=len, default=()) if self.options.length == AUTO else ()

    @property
    def step(self) -> float | None:
        """Between positions, where that is the same on all lines."""
        steps = {self._step(spreads) for spreads in self.lines if spreads.line in self._sliding}
        return steps.pop() if len(steps) == 1 else None

    def _step(self, spreads: Spreads) -> float:
        shortest = self._sliding[spreads.line][0]
        if self.options.length == AUTO:
            return self.options.step or round(shortest / POSITIONS_A_WINDOW, 3)
        return self.options.step or max(spreads.spacing * max(1, round(shortest / 4 / spreads.spacing)), 0.01)

    def __iter__(self) -> Iterator[Window]:
        for spreads in self.lines:
            unused = (0.0,) * max(1, len(self.lengths))
            if lengths := self._sliding.get(spreads.line):
                yield from _slide(spreads, lengths, self._step(spreads), unused[len(lengths) :])
            elif self.options.length in (None, AUTO):
                for each in group_spreads(spreads.first, spreads.last, spreads.first_used, spreads.last_used):
                    yield Window(spreads.line, *each[:3], (WHOLE, *unused[1:]), spreads.shots[each.shots])

    @cached_property
    def places(self) -> dict[str, np.ndarray]:
        """`position`, and the variables of ENDS and PLACE."""
        line, position, start, end = np.array([window[:4] for window in self]).reshape(-1, 4).T
        if not position.size:
            raise InputError("No window is covered by any shot's spread. Lower --window or --step.")
        places = {name: variable.blank({"position": position.size}) for name, variable in PLACE.items()}
        places["line"][:] = line
        for spreads in self.lines:
            for name in spreads.stations:
                places[name][line == spreads.line] = spreads.at(name, position[line == spreads.line])
        return {"position": position.copy(), "window_start": start.copy(), "window_end": end.copy(), **places}

    def receivers(self, channels: int, length: float | None = None) -> float:
        """In a window of this length, or in the longest, where a shot has so many channels."""
        longest = length or max((lengths[-1] for lengths in self._sliding.values()), default=WHOLE)
        return min(channels, longest / min(spreads.spacing for spreads in self.lines) + 1)

    def notes(self) -> list[str]:
        """What the user should know of the lines that are left out, in whole or in part."""
        notes = [left_out_note(s.line, s.left_out, s.shots.size) for s in self.lines if s.left_out]
        if isinstance(length := self.options.length, float):
            notes += [f"Line {s.line} is left out. {why}" for s in self.lines if (why := _refusal(s, length))]
        return notes

    def hint(self) -> str | None:
        """Advice for a line that is much longer than one curve can describe."""
        for spreads in self.lines if self.options.length is None else ():
            spread, spacing = spreads.spread, spreads.spacing
            line = float(spreads.last.max() - spreads.first.min())
            if (line >= 1.5 * spread or spread >= 60 * spacing) and SHORTEST_SPACINGS * spacing <= spread:
                return (
                    f"This line is {line:g} m long, and gives one curve for each spread. "
                    "For a section, try --window auto."
                )
        return None


def _automatic_lengths(spreads: Spreads) -> tuple[float, ...]:
    """Nothing where each spread is best taken whole. Rounded, so that more shots seldom change them."""
    spacing = float(f"{spreads.spacing:.2g}")
    intervals = round(spreads.spread / spreads.spacing)
    sources = np.unique(np.round(spreads.source / spacing)) * spacing
    inside = (sources > spreads.first.min() + spacing) & (sources < spreads.last.max() - spacing)
    one_spread = max(np.ptp(spreads.first), np.ptp(spreads.last)) <= 2 * spacing
    few_shots = sources.size <= ONE_CURVE_SOURCES or not inside.any()
    if (one_spread and few_shots and intervals < ONE_CURVE_RECEIVERS) or intervals < SHORTEST_SPACINGS - 1:
        return ()
    longest = min(intervals * spacing, max(LONGEST, SHORTEST_SPACINGS * spacing))
    lengths = SHORTEST_SPACINGS * spacing * ceil(SHORTEST / SHORTEST_SPACINGS / spacing) * 2.0 ** np.arange(8)
    return tuple(np.round([*lengths[lengths < NEARLY_WHOLE * longest], longest], 3).tolist())


def _refusal(spreads: Spreads, length: float) -> str:
    longest, line = float((spreads.last - spreads.first).max()), spreads.last.max() - spreads.first.min()
    if length > min(line + spreads.spacing, longest / COVERAGE) + ROUNDING:
        return f"The window of {length:g} m is longer than the spread, {longest:g} m. Lower --window."
    if length < 3 * spreads.spacing - ROUNDING:
        return f"A window of {length:g} m holds under 4 receivers at {spreads.spacing:g} m. Raise --window."
    return ""


def _slide(
    spreads: Spreads, lengths: tuple[float, ...], step: float, unused: tuple[float, ...]
) -> Iterator[Window]:
    """Each with the shots whose spreads reach far enough into one of its lengths."""
    order = np.argsort(spreads.first, kind="stable")
    starts, longest = spreads.first[order], float((spreads.last - spreads.first).max())
    half = np.array(lengths)[:, None] / 2
    for centre in _centres(spreads, lengths[0], step):
        reach = centre - lengths[-1] / 2 - longest, centre + lengths[-1] / 2
        near = order[slice(*np.searchsorted(starts, reach))]
        overlap = np.minimum(spreads.last[near], centre + half) - np.maximum(
            spreads.first[near], centre - half
        )
        covers = overlap >= COVERAGE * 2 * half - ROUNDING
        if covers.any():
            fitting = np.where(covers.any(axis=1), lengths, 0.0).tolist()
            ends = centre - max(fitting) / 2, centre + max(fitting) / 2
            shots = np.sort(spreads.shots[near[covers.any(axis=0)]])
            yield Window(spreads.line, centre, *ends, (*fitting, *unused), shots)


def _centres(spreads: Spreads, length: float, step: float) -> list[float]:
    """Multiples of the step, so that windows stay put when the line is extended."""
    begin, finish = float(spreads.first.min()), float(spreads.last.max())
    inset = (length - spreads.spacing) / 2 - ROUNDING
    numbers = range(ceil((begin + inset) / step), floor((finish - inset) / step) + 1)
    if len(numbers) > MOST_WINDOWS:
        raise InputError(
            f"A step of {step:g} m makes {len(numbers):,} windows, over {MOST_WINDOWS:,}. Raise --step."
        )
    return [round(n * step, 3) for n in numbers] or [round((begin + finish) / 2, 3)]
