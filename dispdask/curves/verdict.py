"""Whether a position's curve can be used, and if not, what to look at or to try."""

import numpy as np

from dispdask.curves.chains import FEWEST_PEAKS
from dispdask.curves.impostors import ALIAS_SLOPE
from dispdask.curves.peaks import Peaks, StackedImage
from dispdask.curves.ridges import CORRELATION, MOST_EVIDENCE, median

# A curve is good when mode 0 spans this ratio of wavelengths, which gives depths as far apart, ...
GOOD_SPAN = 2.0
# ... counting only the picks whose standard deviation is under this share of their velocity.
GOOD_ERROR = 0.05
# A gap of this ratio of wavelengths leaves a range of depths unmeasured.
WIDEST_GAP = 2.5
# Under this many channels, noise is often as coherent as a wave.
FEW_CHANNELS = 8
# An image shows a wave of some kind when it is coherent at this many independent frequencies.
COHERENT_BAND = 1.5
# Power at the slowest or fastest velocity that is greatest in its row, and this large, is a wave's beyond it.
EDGE_POWER = 0.5

# These hold no numbers, so that those of a line can be counted.
NO_GATHER = "no shot has enough live traces here: check the dead channels and the limits on offset"
TOO_FEW = "too few live channels to tell a wave from noise: try a longer --window, or check the dead channels"
NOISE = "only noise, no wave along the line: check the positions and the trigger, or stack more shots"
BACKWARD = "the waves travel toward the source: check the source's position and the order of the channels"
TOO_NEAR = "too near the source for waves this long: use farther shots, or lower near_field under [picking]"
TOO_LONG = "the waves are too long for this window: try a longer --window or a higher --fmax"
ALIASED = "the waves are aliased, shorter than the receiver spacing: check the spacing, or lower --fmin"
OUTSIDE = "the waves lie outside the image's velocities: check the units, or widen --vmin and --vmax"
BRIEF = "no ridge is long and clear enough to pick: widen --fmin and --fmax, or try a longer --window"
HIGHER_ONLY = "only a higher mode shows here, by the windows around: try nearer shots, with --max-offset"


def judge(frequency: np.ndarray, velocity: np.ndarray, std: np.ndarray, doubt: str) -> tuple[str, str]:
    """The verdict on a usable mode 0, and its reason."""
    wavelength = np.sort((velocity / frequency)[np.isfinite(velocity)])
    precise = (velocity / frequency)[std < GOOD_ERROR * velocity]
    band = f"wavelengths of {wavelength[0]:.1f} to {wavelength[-1]:.1f} m"
    doubts = [doubt] if doubt else []
    widest = int((wavelength[1:] / wavelength[:-1]).argmax())
    if wavelength[-1] < GOOD_SPAN * wavelength[0]:
        doubts.append(f"mode 0 has only {band}: see whether the ridge goes on in the image")
    elif not precise.size or precise.max() < GOOD_SPAN * precise.min():
        doubts.append("mode 0 is weak: see whether the picks follow a ridge in the image")
    elif wavelength[widest + 1] > WIDEST_GAP * wavelength[widest]:
        doubts.append(
            f"mode 0 has no wavelengths from {wavelength[widest]:.1f} to {wavelength[widest + 1]:.1f} m: "
            "see whether its two parts are one mode"
        )
    return ("doubtful", "; ".join(doubts)) if doubts else ("good", f"mode 0 has {band}")


def other_doubts(verdict: str, reason: str) -> list[str]:
    """Those that `judge` was given, and that more picks would not settle."""
    doubts = reason.split("; ") if verdict == "doubtful" else []
    return [doubt for doubt in doubts if not doubt.startswith(("mode 0 has ", "mode 0 is weak"))]


def why_no_curve(image: StackedImage, peaks: Peaks, shortest: float, longest: float, by_offset: bool) -> str:
    """What the strongest peaks say of an image that gives no curve, with these limits on wavelength."""
    f, power, k = image.frequency, image.planes[0], peaks.wavenumber[:, 0]
    if f.size < FEWEST_PEAKS:
        return BRIEF
    span = np.minimum(np.gradient(np.log(f)) / CORRELATION, 1)
    at_edge = np.maximum(power[:, 0], power[:, -1]) >= np.maximum(power.max(axis=1), EDGE_POWER)
    coherent = (peaks.evidence[:, 0] > MOST_EVIDENCE) & ~at_edge
    if span[coherent | at_edge].sum() < COHERENT_BAND or not (coherent.any() or at_edge.mean() > 0.5):
        return TOO_FEW if image.layout.channels < FEW_CHANNELS else NOISE
    if at_edge.sum() > coherent.sum():
        return OUTSIDE
    pairs = coherent[1:] & coherent[:-1]
    # Phase over group velocity, as the peaks' own wavenumbers give it.
    slope = (np.diff(k) / np.diff(f) * f[1:] / k[1:])[pairs]
    if slope.size and median(slope) < 0:
        return BACKWARD
    if slope.size and median(slope / (1 + image.layout.alias_wavenumber / k[1:][pairs])) > ALIAS_SLOPE:
        return ALIASED
    wavelength = median(1 / k[coherent])
    if wavelength > longest:
        return TOO_NEAR if by_offset else TOO_LONG
    if wavelength < shortest:
        return ALIASED
    return TOO_FEW if image.layout.channels < FEW_CHANNELS else BRIEF
