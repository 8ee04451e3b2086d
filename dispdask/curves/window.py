"""One window's picks, with their errors, their quality and a verdict."""

from dataclasses import replace
from typing import Any

import numpy as np

from dispdask.curves.labels import label_doubt, label_modes
from dispdask.curves.peaks import Peaks, StackedImage, find_peaks
from dispdask.curves.ridges import FLATTEST, STEEPEST, Ridge, find_ridges
from dispdask.curves.schema import CURVES
from dispdask.curves.settings import PickOptions
from dispdask.curves.uncertainty import lateness, wavenumber_error

# A ridge is left where its power is under this share of its greatest.
FADED = 0.33
# Picks stop this many lobe widths short of the alias, where a wave looks like one of infinite speed.
ALIAS_MARGIN = 1.0
# A pick whose standard deviation is this share of its velocity has half its quality left.
# On a ridge that is no better anywhere, it is the ridge's median, up to the second: a rough curve beats none.
HALF_QUALITY_ERROR, ROUGHEST = 0.032, 0.05
# A window is good when mode 0 spans this ratio of wavelengths, and unusable under this many picks.
GOOD_SPAN, FEWEST_PICKS = 2.0, 4
FEWEST_CHANNELS = 3


class ImageRidges:
    """A stacked image's ridges, found once and then labelled with or without the neighbours' help."""

    def __init__(self, image: StackedImage, options: PickOptions) -> None:
        # Without its planes, so that a line of windows is small in memory.
        self.image, self.options = replace(image, planes=image.planes[:0].copy()), options
        self.ridges: list[Ridge] = []
        self.limits = (np.nan, np.nan)
        layout = image.layout
        if layout.channels >= FEWEST_CHANNELS and layout.aperture > 0:
            longest = options.max_wavelength * layout.aperture
            if options.near_field:
                longest = min(longest, layout.mean_offset / options.near_field)
            highest = max(
                layout.alias_wavenumber - ALIAS_MARGIN / layout.aperture, layout.alias_wavenumber / 2
            )
            self.limits = (1 / highest, longest)
            self.peaks = find_peaks(image)
            self.ridges = find_ridges(image, self.peaks, 1 / longest)

    def picks(self, modes: int, guide: np.ndarray | None = None) -> dict[str, Any]:
        """The variables of CURVES for this position."""
        shape = (modes, self.image.frequency.size)
        out: dict[str, Any] = {
            name: np.full(shape, v.default, v.dtype) for name, v in CURVES.items() if len(v.dims) == 3
        }
        out["min_wavelength"], out["max_wavelength"] = self.limits
        doubts = []
        if self.ridges:
            labels = label_modes(self.ridges, self.image.layout, modes, guide)
            for mode, ridges in enumerate(labels.modes):
                for ridge in ridges:
                    doubt = self._fill(out, mode, ridge)
                    doubts += [doubt] if doubt and mode == 0 else []
                if mode in labels.doubts:
                    out["label_uncertain"][mode] = np.isfinite(out["phase_velocity"][mode])
            doubts += [labels.doubts[0]] if 0 in labels.doubts else []
        out["verdict"], out["reason"] = self._verdict(out, doubts)
        return out

    def _fill(self, out: dict[str, Any], mode: int, ridge: Ridge) -> str:
        """Enter a ridge's trustworthy points; return the doubt about their label, if any."""
        k, lobe = ridge.wavenumber, 1 / self.image.layout.aperture
        along = Peaks(*(ridge.of(field) for field in self.peaks))
        error = wavenumber_error(ridge, along, self.image.layout, self.image.fold) / k
        resolved = (k >= 1 / self.limits[1]) & (k <= 1 / self.limits[0])
        if not resolved.any():
            return ""
        usual = np.sort(error[resolved])[resolved.sum() // 2]
        half = min(max(usual, HALF_QUALITY_ERROR), ROUGHEST)
        quality = -np.expm1(-along.evidence / 4) * along.share**0.5 / (1 + (error / half) ** 4)
        keep = (
            resolved
            & (quality >= self.options.min_quality)
            & (ridge.steepness >= FLATTEST)
            & (ridge.steepness <= STEEPEST)
            & (np.abs(k - ridge.smooth) <= np.maximum(0.03 * k, 0.04 * lobe))
        )
        if not keep.any():
            return ""
        # Where a wave fades into the noise, its peak is borrowed from the frequencies beside it.
        # A cross-correlation is the product of two traces, so its power falls as the square of theirs.
        faded = FADED**2 if self.image.method.coherent else FADED
        keep &= along.power >= faded * along.power[keep].max()
        rows, velocity = ridge.rows[keep], ridge.velocity[keep]
        out["phase_velocity"][mode, rows] = velocity
        out["phase_velocity_std"][mode, rows] = error[keep] * velocity
        out["quality"][mode, rows] = quality[keep]
        out["stretch_start"][mode, rows], out["stretch_end"][mode, rows] = self.image.start, self.image.end
        ratio = (along.group_slowness[keep] - lateness(ridge, along)) * velocity
        possible = (ratio >= FLATTEST) & (ratio <= STEEPEST)
        out["group_velocity"][mode, rows] = velocity / np.where(possible, ratio, np.nan)
        uncertain, doubt = label_doubt(ridge.part(keep), error[keep])
        out["label_uncertain"][mode, rows] = uncertain
        return doubt

    def _verdict(self, out: dict[str, Any], doubts: list[str]) -> tuple[str, str]:
        if self.image.fold == 0:
            return "unusable", "no shot has enough live traces here"
        if not np.isfinite(self.limits[0]):
            return "unusable", f"under {FEWEST_CHANNELS} live traces"
        picked = np.isfinite(out["phase_velocity"][0])
        if picked.sum() < FEWEST_PICKS:
            for name, variable in CURVES.items():
                if len(variable.dims) == 3:
                    out[name][:] = variable.default
            return "unusable", "no fundamental mode stands above the noise within the array's limits"
        wavelength = out["phase_velocity"][0, picked] / self.image.frequency[picked]
        band = f"wavelengths of {wavelength.min():.1f} to {wavelength.max():.1f} m"
        if wavelength.max() < GOOD_SPAN * wavelength.min():
            doubts = [*doubts, f"mode 0 has only {band}"]
        errors = out["phase_velocity_std"][0, picked] / out["phase_velocity"][0, picked]
        if out["quality"][0, picked].mean() < 0.4 or errors.mean() > HALF_QUALITY_ERROR:
            doubts = [*doubts, "mode 0 is weak"]
        return ("doubtful", "; ".join(dict.fromkeys(doubts))) if doubts else ("good", f"mode 0 has {band}")
