"""The curve of a 2D array: the picker follows the ridge, and the votes give its values and errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.labels import label_modes
from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES, empty_curves
from dispdask.curves.settings import PickOptions
from dispdask.curves.verdict import judge
from dispdask.curves.window import ImageRidges
from dispdask.kernels.array import Layout
from dispdask.kernels.noise.beams import FALSE_ALARM
from dispdask.line.schema import PLACE
from dispdask.methods.table import METHODS
from dispdask.noise.arrays import LINE_HALF_WIDTH

# A vote belongs to a ridge within this share of its wavenumber, or this many half-widths of the main lobe.
NEAR, NEAR_LOBES = 0.25, 0.6
# A pick needs this many votes, and this share of the segments.
FEWEST_VOTES, LEAST_SHARE = 3, 0.25
# What no length of record removes: the stations' positions, and waves that the array cannot part.
SURVEYING, RESOLUTION = 0.01, 0.05
# A pick with a greater relative error is left out, and one with this has half its quality.
ROUGHEST, HALF_QUALITY_ERROR = 0.08, 0.05
FEWEST_PICKS = 4
# The votes are also asked across a gap in the ridge of up to this share of its frequency.
LONGEST_GAP = 0.2
# At long waves all stations move together. One whose coherence with the rest is below this is reversed.
REVERSED = -0.25
# No mode gains this much speed with frequency. An alias of a wave that has become too short does.
ALIASED = 1.3
# SPAC is doubted where it differs from Capon's beam by this share, as it does in one-sided noise.
ONE_SIDED = 0.05
_MAD_TO_STD = 1.4826


def pick_array(image: xr.Dataset, options: PickOptions) -> xr.Dataset:
    """The curves of `array_image`'s result, at one position: the array's centre."""
    image = image.compute()
    f, v = image.frequency.values, image.velocity.values
    curves = empty_curves(np.zeros(1), options.modes, f)
    out = {name: curves[name].values for name in CURVES}
    out["min_wavelength"][:], out["max_wavelength"][:] = image.min_wavelength, image.max_wavelength
    segments, (ridges, doubt) = int(image.segments), _ridges(image, options)
    guide = np.array([_bridged(f, velocity) for velocity in ridges])
    for mode, row in np.argwhere(np.isfinite(guide)).tolist():
        k, scatter, count = _gathered(
            image.votes.values[row], f[row] / v, f[row] / guide[mode, row], image.half_width
        )
        # Segments share their ground and their sources, so variance falls only with the root of their count.
        error = np.sqrt(scatter**2 / max(count, 1) ** 0.5 + (RESOLUTION * image.half_width) ** 2) / k
        # Where SPAC and Capon's beam differ, either may be the one that is wrong.
        error = np.hypot(np.hypot(error, SURVEYING), image.mismatch.values[row] / 2)
        resolved = image.min_wavelength <= 1 / k <= image.max_wavelength
        resolved &= not (f[row] / k > ALIASED * out["phase_velocity"][0, mode]).any()
        if resolved and count >= max(FEWEST_VOTES, LEAST_SHARE * segments) and error <= ROUGHEST:
            at = (0, mode, row)
            out["phase_velocity"][at], out["phase_velocity_std"][at] = f[row] / k, error * f[row] / k
            out["quality"][at] = np.sqrt(count / segments) / (1 + (error / HALF_QUALITY_ERROR) ** 4)
            out["label_uncertain"][at] = mode > 0 or bool(doubt)
            out["from_noise"][at] = True
    out["verdict"][0], out["reason"][0] = _verdict(image, out, [doubt] if doubt else [])
    if out["verdict"][0] == "unusable":
        for name, variable in CURVES.items():
            if len(variable.dims) == 3:
                out[name][:] = variable.default
    centre = {name: ("position", [image.attrs[name]], PLACE[name].attrs) for name in ("map_x", "map_y")}
    attrs = {name: image.attrs[name] for name in ("aperture", "map_units", "crs") if name in image.attrs}
    return curves.assign_coords(centre).assign_attrs(attrs, origin="array")


def as_line_image(
    images: Sequence[xr.Dataset], curves: Sequence[xr.Dataset], frequency: np.ndarray
) -> dict[str, Any]:
    """The arrays of one site as a window's variables. Each frequency shows those that picked it, if any."""
    wanted = [image[["image", "votes"]].reindex(frequency=frequency, fill_value=0) for image in images]
    picked = [own.phase_velocity[0, 0].reindex(frequency=frequency).notnull().values for own in curves]
    weights = (np.array(picked) | ~np.any(picked, axis=0))[..., None]
    power, votes = np.array([(own.image.values**2, own.votes.values) for own in wanted]).swapaxes(0, 1)
    widest = max(images, key=lambda image: image.aperture)
    return {
        "image": (weights * power).sum(axis=0) / weights.sum(axis=0),
        "votes": (weights * votes).sum(axis=0),
        "group_slowness": 0,
        "fold": sum(int(image.segments) for image in images),
        **_layout(widest)._asdict(),
        "channels": widest.sizes["station"],
    }


def _layout(image: xr.Dataset) -> Layout:
    """A line far from its sources, with the array's limits, whose noise is as coherent as votes are false."""
    length = LINE_HALF_WIDTH / image.half_width
    return Layout(1 / FALSE_ALARM, length, 1 / image.min_wavelength + 1 / length, 100 * length)


def _ridges(image: xr.Dataset, options: PickOptions) -> tuple[np.ndarray, str]:
    """Each mode's velocity on the line that the image imitates, and any doubt about mode 0's label.

    The ridges are taken whole. Which of their points can be trusted is for the votes to say.
    """
    layout, votes = _layout(image), image.votes.values
    planes = np.stack([image.image.values**2, votes, np.zeros_like(votes)])
    axes = image.frequency.values, image.velocity.values
    stacked = StackedImage(*axes, planes, layout, int(image.segments), METHODS["phase-shift"])
    limits = {"max_wavelength": image.max_wavelength / layout.aperture, "near_field": 0.0}
    found = ImageRidges(stacked, options.model_copy(update=limits))
    labels, velocity = (
        label_modes(found.ridges, found.air, options.modes),
        np.full((options.modes, len(votes)), np.nan),
    )
    for row, ridges in zip(velocity, labels.modes, strict=True):
        for ridge in ridges:
            row[ridge.rows] = ridge.velocity
    return velocity, labels.doubt


def _bridged(frequency: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """A ridge across its short gaps."""
    known = frequency[np.isfinite(velocity)]
    if known.size < 2:
        return velocity
    gap = np.append(np.diff(known), np.inf)[np.searchsorted(known, frequency, "right") - 1]
    between = np.interp(frequency, known, velocity[np.isfinite(velocity)])
    return np.where(gap <= LONGEST_GAP * frequency, between, velocity)


def _gathered(votes: np.ndarray, k: np.ndarray, centre: float, lobe: float) -> tuple[float, float, float]:
    """The median wavenumber of the votes about `centre`, their standard deviation, and their count."""
    near = np.zeros(k.size, bool)
    for _ in range(3):
        near = (np.abs(k - centre) <= max(NEAR * centre, NEAR_LOBES * lobe)) & (votes > 0)
        if not near.any():
            return centre, np.inf, 0.0
        centre = _median(k[near], votes[near])
    return centre, _MAD_TO_STD * _median(np.abs(k[near] - centre), votes[near]), float(votes[near].sum())


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(np.interp(weights.sum() / 2, weights[order].cumsum() - weights[order] / 2, values[order]))


def _verdict(image: xr.Dataset, out: dict[str, np.ndarray], doubts: list[str]) -> tuple[str, str]:
    velocity = out["phase_velocity"][0, 0]
    picked = np.isfinite(velocity)
    if not image.segments:
        return "unusable", "no segment of noise is good on enough stations at once"
    coherence = image.coherence.values
    wrong = image.station.values[coherence[np.abs(coherence).mean(axis=1).argmax()] < REVERSED]
    doubts += [f"{', '.join(wrong)} seem(s) to be wired in reverse"] if wrong.size else []
    if picked.sum() < FEWEST_PICKS:
        return "unusable", "; ".join(["the noise shows no wave within the array's limits", *doubts])
    if abs(mismatch := np.median(image.mismatch.values[picked])) > ONE_SIDED:
        doubts.append(
            f"SPAC differs from Capon's beam by {mismatch:+.0%}, so the noise may be too one-sided for it"
        )
    return judge(image.frequency.values, velocity, out["phase_velocity_std"][0, 0], "; ".join(doubts))
