"""The headline figures and what to distrust, as plain text. They count every position."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.viz.plots.windows import window_title
from dispdask.viz.site.site import EC8_CHANCES, Site, measured_vs30

_MOST_DOUBTS, _MOST_STRETCHES = 4, 3
# Lines that differ by more than this at a crossing are named among the doubts.
_POOR_TIE = 0.1
_NUMBERS = re.compile(r"(\d+(?:\.\d+)?(?:(?:-| to )\d+(?:\.\d+)?)?)")  # one, or a range
_CODES = ("ec8_class", "asce_class")
_REPAIRS = {"polarity": "reversed channel", "trigger": "mistimed trigger", "source": "misplaced source"}


class Card(NamedTuple):
    label: str
    figure: str
    remark: str


def cards(site: Site) -> list[Card]:
    """What was measured comes first, and what was not comes last."""
    results = site.results
    counts = Counter(results["verdict"].values.tolist())
    others = f"{counts['doubtful']:,} doubtful, {counts['unusable']:,} unusable"
    curves = Card("Curves", f"{counts['good']:,} of {results.sizes['position']:,} good", others)
    if "vs" not in results:
        return [curves]
    if not site.inverted:
        return [curves, Card("Profiles", "None", "no curve could be fitted")]
    fitted = results.isel(position=results["fitted"].values)
    profiles = f"in {fitted.sizes['position']:,} of {results.sizes['position']:,} profiles"
    depth = Card("Resolved depth", f"{value_range(fitted['resolved_depth'].values, '.0f')} m", profiles)
    answers = [_bedrock(fitted), _vs30(fitted), *_site_class(fitted)]
    known = [card for card, is_known in answers if is_known]
    return [*known, depth, curves, *(card for card, is_known in answers if not is_known)]


def _bedrock(fitted: xr.Dataset) -> tuple[Card, bool]:
    depth, below = fitted["bedrock"].values, fitted["bedrock_deeper_than"].values
    seen = np.isfinite(depth)
    if seen.any():
        remark = f"± {2 * np.median(fitted['bedrock_std'].values[seen]):.1f} m (2 s.d.){_share(seen)}"
        return Card("Depth to bedrock", f"{value_range(depth, '.1f')} m", remark), True
    if np.isfinite(below).any():
        return Card("Bedrock", "Not seen", f"deeper than {value_range(below, '.0f')} m"), False
    return Card("Bedrock", "Not sought", "invert again to find it"), False


def _vs30(fitted: xr.Dataset) -> tuple[Card, bool]:
    measured = measured_vs30(fitted)
    if measured.any():
        std = fitted["vs30_std"].values[measured]
        error = f"± {2 * np.median(std):.0f} m/s (2 s.d.)" if np.isfinite(std).all() else "resolved to 30 m"
        figure = f"{value_range(fitted['vs30'].values[measured], '.0f')} m/s"
        return Card("Vs30", figure, error + _share(measured)), _mostly(measured)
    ends = np.r_[fitted["vs30_low"].values, fitted["vs30_high"].values].round(-1)
    allowed = f"the data allow {value_range(ends, '.0f')} m/s; " if np.isfinite(ends).any() else ""
    return Card("Vs30", "Not resolved", f"{allowed}no site class"), False


def _site_class(fitted: xr.Dataset) -> list[tuple[Card, bool]]:
    measured = measured_vs30(fitted)
    ec8, asce = (
        [name for name, _ in Counter(fitted[code].values[measured].tolist()).most_common() if name]
        for code in _CODES
    )
    if not ec8:
        return []
    chance = np.median(np.max([fitted[name].values[measured] for name in EC8_CHANCES], axis=0))
    likely = f", {min(chance, 0.99):.0%} likely" if np.isfinite(chance) else ""
    remark = f"Eurocode 8{likely}; ASCE 7-22: {', '.join(asce)}{_share(measured)}"
    return [(Card("Site class", ", ".join(ec8), remark), _mostly(measured))]


def _mostly(measured: np.ndarray) -> bool:
    """What few positions measure must not lead, as if it were the line's."""
    return bool(measured.mean() >= 0.5)


def _share(known: np.ndarray) -> str:
    return "" if known.all() else f", at {known.sum():,} of {known.size:,} positions"


def cautions(site: Site) -> list[str]:
    """What to distrust, the gravest first."""
    results, found = site.results, []
    count = results.sizes["position"]
    if site.inverted:
        fitted = results["fitted"].values
        if (guessed := fitted & ~measured_vs30(results)).any():
            depth = value_range(results["resolved_depth"].values[guessed], ".0f")
            where = _where(site, guessed) if (guessed != fitted).any() else ""
            found.append(f"Vs30 is mostly a guess{where}: only {depth} m are resolved.")
        elif results["vs30_extrapolated"].values[fitted].any():
            found.append("Vs30 rests partly on ground below the resolved depth. Its error allows for that.")
        if not fitted.all():
            found.append(f"There is no profile{_where(site, ~fitted)}.")
    for tie in site.ties:
        lines = " and ".join(map(str, tie.lines))
        if not _same_bedrock(
            *(
                site.lines[n].sel(position=x, method="nearest")
                for n, x in zip(tie.lines, tie.positions, strict=True)
            )
        ):
            found.append(f"Lines {lines} disagree about the bedrock where they cross.")
        if abs(tie.difference) > _POOR_TIE:
            found.append(f"Lines {lines} differ by {abs(tie.difference):.0%} where they cross.")
    for times, text in doubts(results):
        found.append(
            f"At {times:,} of {count:,} positions, {text}." if count > 1 else f"{text[0].upper()}{text[1:]}."
        )
    if kinds := Counter(repair["kind"] for repair in site.repairs):
        listed = ", ".join(f"{n:,} {_REPAIRS.get(kind, kind)}{'s' * (n > 1)}" for kind, n in kinds.items())
        found.append(f"Faults were found in the records: {listed}. See repairs.csv.")
    return found


def _same_bedrock(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two profiles leave a depth at which both could have it."""
    tops, bottoms = [], []
    for profile in (one, other):
        rock, error = float(profile["bedrock"]), 2 * float(profile["bedrock_std"])
        tops.append(np.nanmax([0, rock - error, float(profile["bedrock_deeper_than"])]))
        bottoms.append(np.nanmin([np.inf, rock + error]))
    return bool(max(tops) <= min(bottoms))


def _where(site: Site, chosen: np.ndarray) -> str:
    """The stretches of these positions, or their number if they are scattered."""
    if chosen.all():
        return ""
    parts, first = [], 0
    for number, line in site.lines.items():
        position = line["position"].values
        ends = np.flatnonzero(np.diff(np.r_[False, chosen[first : first + position.size], False]))
        of_line = f" of line {number}" if len(site.lines) > 1 else ""
        parts += [f"{value_range(position[a:b], '.10g')} m{of_line}" for a, b in ends.reshape(-1, 2)]
        first += position.size
    if len(parts) > _MOST_STRETCHES:
        return f" at {chosen.sum():,} of {chosen.size:,} positions"
    return " at " + ", ".join(parts)


def doubts(results: xr.Dataset) -> list[tuple[int, str]]:
    """The commonest reservations and how many positions have each. Numbers that vary become ranges."""
    reasons = results["reason"].values[results["verdict"].values != "good"].tolist()
    if "fit_reason" in results:
        reasons += results["fit_reason"].values[results["verdict"].values != "unusable"].tolist()
    kinds = defaultdict(list)
    for reason in reasons:
        own = {}
        for clause in filter(None, reason.split("; ")):
            parts = _NUMBERS.split(clause)
            own[tuple(parts[::2])] = [re.split("-| to ", numbers) for numbers in parts[1::2]]
        for words, values in own.items():
            kinds[words].append(values)
    found = []
    for words, numbers in sorted(kinds.items(), key=lambda kind: -len(kind[1]))[:_MOST_DOUBTS]:
        ranges = [value_range(np.concatenate(each).astype(float), "g") for each in zip(*numbers, strict=True)]
        found.append((len(numbers), "".join(a + b for a, b in zip(words, [*ranges, ""], strict=True))))
    return found


def value_range(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (np.nanmin(values), np.nanmax(values))))


def window_answers(window: xr.Dataset) -> dict[str, str]:
    """The bedrock, Vs30 and classes of one position with a profile. Errors are one standard deviation."""
    rock, below, low, high = (
        float(window[n]) for n in ("bedrock", "bedrock_deeper_than", "vs30_low", "vs30_high")
    )
    vs30, std = float(window["vs30"]), float(window["vs30_std"])
    found = {
        "bedrock": "",
        "vs30": "",
        "classes": " / ".join(filter(None, (window[c].item() for c in _CODES))),
    }
    if np.isfinite(rock):
        found["bedrock"] = f"{rock:.1f} ± {float(window['bedrock_std']):.1f}"
    elif np.isfinite(below):
        found["bedrock"] = f"deeper than {below:.1f}"
    if measured_vs30(window):
        found["vs30"] = f"{vs30:.0f} ± {std:.0f}" if np.isfinite(std) else f"{vs30:.0f}"
    elif np.isfinite(low):
        found["vs30"] = f"a guess, {low:.0f} to {high:.0f}"
    return found


def window_caption(window: xr.Dataset, lines: int) -> str:
    """A window's verdict and its fit, in plain text."""
    text = window_title(window, lines)
    if fold := int(window["fold"]):
        start, end = (float(window[name]) for name in ("window_start", "window_end"))
        text += f", from {start:.10g} to {end:.10g} m, fold {fold}"
    verdict = filter(None, (window["verdict"].item().capitalize(), window["reason"].item()))
    text += f". {': '.join(verdict)}."
    if "vs" in window and (reason := window["fit_reason"].item()):
        text += f" {'Fit' if window['fitted'] else 'No profile'}: {reason}."
    if "vs" in window and window["fitted"]:
        found = window_answers(window)
        forms = {"bedrock": " Bedrock: {} m.", "vs30": " Vs30: {} m/s.", "classes": " Class: {}."}
        text += "".join(form.format(found[name]) for name, form in forms.items() if found[name])
    return text
