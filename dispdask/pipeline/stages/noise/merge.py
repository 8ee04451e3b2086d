"""Noise joins a run: its positions and frequencies are added to the plan, and its picks to the curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.array import as_line_image
from dispdask.curves.merge import merged, reaching
from dispdask.curves.schema import CURVES
from dispdask.curves.sites import Places, Sites, sites_of
from dispdask.engine.session import Session
from dispdask.line.graph import Rows
from dispdask.line.schema import ENDS, GATHERS, IMAGES, PLACE
from dispdask.line.windows import Window, Windows
from dispdask.noise.arrays import VELOCITY
from dispdask.pipeline.rows import Recorded, Row, Steps
from dispdask.pipeline.stages.noise.measure import Measured
from dispdask.results import store
from dispdask.results.output import Output
from dispdask.storage.arrays import ArrayLayout, StoredArray, store_array
from dispdask.storage.records import fingerprint, pack
from dispdask.storage.variable import Variable


@dataclass(frozen=True)
class _WithNoise(Windows):
    """Also the positions that only noise covers, as windows without shots."""

    known: Any = None  # `places`

    @property
    def places(self) -> dict[str, np.ndarray]:
        return self.known

    def __iter__(self) -> Iterator[Window]:
        own, unused = super().__iter__(), (0.0,) * max(1, len(self.lengths))
        following = next(own, None)
        for place in zip(*(self.known[name].tolist() for name in ("line", "position", *ENDS)), strict=True):
            if following is not None and following[:2] == place[:2]:
                yield following
                following = next(own, None)
            else:
                yield Window._make((*place, unused, np.empty(0, int)))


@dataclass
class Merge:
    session: Session
    noise: Measured
    attrs: dict[str, Any] = field(default_factory=dict)  # of the survey that the run images
    sites: Sites | None = None

    def widened(self, windows: Windows, frequency: np.ndarray) -> tuple[Windows, np.ndarray]:
        """The plan's windows and frequencies, with the noise's."""
        if not self.noise.summaries:
            return windows, frequency
        known = self._places(Places.of(windows.places, self.attrs))
        axis = reaching(frequency, self.noise.curves)
        return _WithNoise(windows.lines, windows.options, known), axis[axis <= frequency[-1]]

    def _places(self, first: Places | None) -> dict[str, np.ndarray]:
        self.sites = sites_of(first, self.noise.curves)
        self.session.warn(*self.sites.notes)
        places, order = self.sites.places, self.sites.order
        known = {name: places[name][order].astype(variable.dtype) for name, variable in PLACE.items()}
        return {name: places[name][order] for name in ("position", *ENDS)} | known

    def picks(self, steps: Steps, picks: Recorded) -> Recorded:
        """The run's own picks, merged with the noise's."""
        if self.sites is None:
            return picks
        frequency, modes, sites = steps.stored.axes["frequency"], steps.axes["mode"].size, self.sites
        rows = picks.read({"mode": modes, "frequency": frequency.size})
        own = {name: values[np.argsort(sites.order)] for name, values in rows.items()}
        if self.noise.leading is None:
            found = merged(own | {"frequency": frequency}, self.noise.curves, sites, modes, frequency)
        else:
            axes = {"position": sites.places["position"], "frequency": frequency}
            curves = xr.Dataset({name: (v.dims, own[name]) for name, v in CURVES.items()}, axes)
            every = np.arange(len(sites.places))
            sites = Sites(sites.places, [(every, every), *sites.rows])
            found = merged(None, [curves, *self.noise.curves], sites, modes, frequency)
        return self._recorded({name: values[sites.order] for name, values in found.items()}, CURVES)

    def _recorded(self, rows: Rows, variables: dict[str, Variable]) -> Recorded:
        records, names, found = self.session.records("merged"), set(), []
        for first in range(0, len(rows["verdict"]), store.CHUNK_ROWS):
            chunk = {name: values[first : first + store.CHUNK_ROWS] for name, values in rows.items()}
            names.add(name := fingerprint(chunk))
            if not records.has(name):
                records.write(name, pack(chunk))
            found += [Row(name, number, f"{name}{number}") for number in range(len(chunk["verdict"]))]
        records.keep_only(names)
        return Recorded(records, variables, found)

    def store_arrays(self, out: Output, modes: int) -> None:
        """For a run with arrays alone: their images, and their curves."""
        known, curves = self._places(None), self.noise.curves
        assert self.sites is not None
        frequency = np.unique(np.concatenate([image.frequency.values for image in self.noise.images]))
        known |= {"frequency": frequency, "velocity": VELOCITY}
        sizes = {"position": len(self.sites.places), "frequency": frequency.size, "velocity": VELOCITY.size}
        rows = {name: variable.blank(sizes) for name, variable in (IMAGES | GATHERS).items()}
        for position in range(sizes["position"]):
            here = [index for index, (at, _) in enumerate(self.sites.rows) if position in at]
            shown = as_line_image([self.noise.images[i] for i in here], [curves[i] for i in here], frequency)
            for name, values in shown.items():
                rows[name][position] = values
        stamp = fingerprint(rows, known)
        if store.complete_stages(out).get("images") != stamp:
            store.reopen(out, "images")
            self.session.records("images").keep_only(())
            store.remove_arrays(out, "images")
            for name, values in known.items():
                store_array(out.results, name, store.OWNED["images"][name], values)
            for name, variable in IMAGES.items():
                ArrayLayout(out.results, name, variable, sizes, {"position": 1}).create()
                StoredArray(out.results, name).write(0, rows[name])
        names = ("crs", "map_units", "window", "survey", "table", "motion")
        labels = {name: curves[0].attrs.get(name) for name in names}
        store.annotate(out, **labels, method=self.noise.images[0].method, revisions=[stamp])
        store.mark_complete(out, "images", stamp, [*IMAGES, *known])
        found = merged(None, curves, self.sites, modes, frequency) | {name: rows[name] for name in GATHERS}
        steps = Steps(self.session, out, "images", axes={"mode": np.arange(modes)})
        steps.gather("curves", [self._recorded(found, GATHERS | CURVES)])
