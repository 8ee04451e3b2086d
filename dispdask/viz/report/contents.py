"""What the report shows of a run: a sample of its windows, their scenes, and its text."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from dispdask.viz.plots import line, windows
from dispdask.viz.plots.scene import Scene, sample
from dispdask.viz.report import text as report_text
from dispdask.viz.site.answers import window_caption
from dispdask.viz.site.site import VARIABLES
from dispdask.viz.stored import line_count, shots_of

MOST_IMAGES = 100
# Pixels of each image, in a report of a few windows and of many.
LARGE_IMAGE, _SMALL_IMAGE = (400, 600), (130, 320)
_OF_A_WINDOW = (
    *("window_start", "window_end", "fold", "min_wavelength", "max_wavelength"),
    *("phase_velocity", "phase_velocity_std", "label_uncertain", "fitted_velocity", "misfit"),
    *("damping_ratio", "damping_ratio_std"),
)


class WindowScenes(NamedTuple):
    """With an entry for each window that is shown."""

    plots: dict[str, list[Scene]]
    captions: list[str]


class Contents:
    def __init__(self, out: Output) -> None:
        self.results, (self.shots, self._missing) = StoredResults(out), shots_of(out)
        names = [name for name in (*VARIABLES, *_OF_A_WINDOW) if name in self.results.variables]
        self.shown = self.results.rows(sample(self.results.position.size, MOST_IMAGES), names)
        self.lines = line_count(self.results)

    @property
    def first(self) -> int:
        """The window nearest the middle of the line among those with the best verdict."""
        rank = np.array([list(line.VERDICTS).index(verdict) for verdict in self.shown["verdict"].values])
        return int(np.lexsort((np.abs(np.arange(rank.size) - rank.size // 2), rank))[0])

    def facts(self) -> dict[str, Any]:
        return report_text.facts(self.results, self.shown, self.shots, self._missing)

    def scenes(self) -> WindowScenes:
        shown = self.shown
        each = [shown.isel(position=number) for number in range(shown.sizes["position"])]
        plots = {}
        if "table" not in self.results.attributes:  # curves from elsewhere have no images
            plots["dispersion"] = [self._image(window) for window in each]
        plots["fit"] = [windows.fit_scene(window) for window in each]
        if "vs" in shown:
            plots["profile"] = [self._profile(window) for window in each]
        if "damping_ratio" in shown and shown["damping_ratio"].count():
            plots["damping"] = [windows.damping_scene(window) for window in each]
        return WindowScenes(plots, [window_caption(window, self.lines) for window in each])

    def _image(self, window: xr.Dataset) -> Scene:
        results = self.results
        return windows.image_scene(
            results.image(results.nearest(float(window["position"]), int(window["line"]))),
            window,
            windows.whole_view(results.frequency, results.velocity),
            title=windows.window_title(window, self.lines),
            size=LARGE_IMAGE if self.shown.sizes["position"] <= 10 else _SMALL_IMAGE,
        )

    def _profile(self, window: xr.Dataset) -> Scene:
        truth = self.shots.true_profile(float(window["position"])) if self.shots else None
        return windows.profile_scene(window, truth)
