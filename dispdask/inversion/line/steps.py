"""The line inversion as steps: two staggered sets of pieces, and their blend.

Pieces are fixed by position, so a line that grows redoes only its end. Every position lies in one piece of
each set, and takes most from the one whose ends are farther away, so that there is no seam.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.schema import LONG_WAVES
from dispdask.inversion.line.answers import ANSWER, AXES, answers_of, profile_of
from dispdask.inversion.line.profile import Profile, blend, in_layers
from dispdask.inversion.schema import SECTION
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.site import SITE_CLASS_DEPTH, Outcomes, site_row
from dispdask.inversion.start import FIRST_INTERFACE, LAST_INTERFACE, layer_bottoms, layer_tops
from dispdask.line.steps import Span, Step, with_neighbours

# Raised when the inversion changes, so that stored runs redo it.
VERSION = 8
# A piece is about this many positions long: several windows, and few enough for dense matrices.
PIECE_POSITIONS = 32
# Beside a cut, the picks of one side are missing. A piece has no say in this many positions there.
_MARGIN = 3
_SETS = ("even", "odd")
_READS = (
    *("phase_velocity", "phase_velocity_std", "label_uncertain", "stretch_start", "stretch_end"),
    *("from_noise", "verdict", "reason", "line", "map_x", "map_y"),
    *LONG_WAVES,
)


def line_steps(options: InversionOptions) -> list[Step]:
    # The pieces are fitted in layers of their own, so another number of layers redoes only the blend.
    fitting = options.model_copy(update={"layers": 12, "smoothing": 0.0, "scheme": "line"})
    steps = [_piece_step(name, fitting) for name in _SETS]
    reads = tuple(name for step in steps for name in step.writes)
    layers = {"layer": np.arange(options.layers)}
    return [
        *steps,
        Step("inversion", VERSION, options, _section_rows, reads, SECTION, with_neighbours, 0.005, layers),
    ]


def _piece_step(name: str, options: InversionOptions) -> Step:
    """Its variables and the dimensions that it adds bear the set's name."""
    writes = {
        f"{name}_{key}": variable._replace(
            dims=tuple(f"{name}_{d}" if d in AXES else d for d in variable.dims)
        )
        for key, variable in ANSWER.items()
    }
    axes = {f"{name}_{dim}": axis for dim, axis in AXES.items()}
    rows, spans = partial(_piece_rows, name), partial(pieces, odd=name == "odd")
    return Step(f"{name}-pieces", VERSION, options, rows, _READS, writes, spans, 0.08, axes, joins=False)


def pieces(position: np.ndarray, odd: bool) -> Iterator[Span]:
    """One set. Each piece reads a position past a cut, by which it tells a cut from the line's end."""
    gaps = np.diff(position)
    gap = np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1.0
    # A power of two, so that it stays the same as a line of uneven gaps grows.
    length = 2.0 ** np.round(np.log2(PIECE_POSITIONS * gap))
    cuts = np.flatnonzero(np.diff(np.floor(position / length + odd / 2))) + 1
    # A stub at an end joins its neighbour, and a short line is one piece.
    stub = PIECE_POSITIONS // 3
    cuts = cuts[(cuts > stub) & (cuts < position.size - stub) & (position.size > 1.25 * PIECE_POSITIONS)]
    for start, stop in pairwise([0, *cuts.tolist(), position.size]):
        yield Span(range(start, stop), range(max(start - 1, 0), min(stop + 1, position.size)))


def _piece_rows(
    name: str, around: xr.Dataset, own: slice, options: InversionOptions
) -> dict[str, np.ndarray]:
    count, row = own.stop - own.start, np.arange(own.stop - own.start)
    cut_before, cut_after = own.start > 0, own.stop < around.sizes["position"]
    if name == "odd" and not (cut_before or cut_after) and count <= 1.25 * PIECE_POSITIONS:
        return {}  # the other set has the same piece
    inside = np.minimum(row if cut_before else count, row[::-1] if cut_after else count)
    weight = np.clip(inside + 1 - _MARGIN, 0.01, PIECE_POSITIONS / 2) ** 2
    answers = answers_of(around.isel(position=own), options) | {"weight": weight * np.ones(count)}
    return {f"{name}_{key}": values for key, values in answers.items()}


def _section_rows(both: xr.Dataset, own: slice, options: InversionOptions) -> dict[str, np.ndarray]:
    sizes = {str(dim): n for dim, n in both.sizes.items()}
    sizes |= {"position": own.stop - own.start, "layer": options.layers}
    section = {name: variable.blank(sizes) for name, variable in SECTION.items()}
    sets = [{key: both[f"{name}_{key}"].values[own] for key in ANSWER} for name in _SETS]
    for index in range(sizes["position"]):
        answers = sorted(
            ({k: v[index] for k, v in some.items()} for some in sets), key=lambda a: -a["weight"]
        )
        section["fit_reason"][index] = answers[0]["reason"]
        if np.isfinite(answers[0]["reach"]):
            for name, value in _blended([a for a in answers if np.isfinite(a["reach"])], options).items():
                section[name][index] = value
    return section


def _blended(answers: list[dict[str, Any]], options: InversionOptions) -> dict[str, Any]:
    weights = np.array([answer["weight"] for answer in answers], float)
    weights /= weights.sum()

    def mean(name: str) -> Any:
        values = np.array([answer[name] for answer in answers], float)
        return np.tensordot(weights, np.where(np.isnan(values), values[0], values), 1)

    profile, reach = blend([profile_of(answer) for answer in answers], weights), float(mean("reach"))
    top = _tops(profile, mean("shortest"), reach, options)
    bottom = layer_bottoms(top)
    ln_vs, deviation = in_layers(profile, np.r_[top, max(bottom[-1], SITE_CLASS_DEPTH)])
    vs = np.exp(ln_vs)
    drawn = Outcomes(
        *(np.concatenate([answer[f"drawn_{name}"] for answer in answers]) for name in Outcomes._fields)
    )
    return {
        "top": top,
        "bottom": bottom,
        "vs": vs,
        "vs_std": vs * deviation,
        "resolved": (top + bottom) / 2 <= reach,
        "misfit": mean("misfit"),
        "resolved_depth": reach,
        "leaky": answers[0]["leaky"],
        "fitted": True,
        "fitted_velocity": mean("velocity"),
        **site_row(top, vs, reach, profile.rock, drawn, np.repeat(weights, len(drawn.rock) // len(weights))),
    }


def _tops(profile: Profile, shortest: float, reach: float, options: InversionOptions) -> np.ndarray:
    """Layers that thicken with depth, with a top at the rock and at each sharp interface."""
    longest = max(2 * reach, 2 * FIRST_INTERFACE * shortest / LAST_INTERFACE)
    others = [depth for depth in profile.interfaces if not np.isclose(depth, profile.rock, rtol=1e-4)]
    return layer_tops(np.array([shortest, longest]), options, (profile.rock, *others))
