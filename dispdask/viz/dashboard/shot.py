"""The Shot view: methods side by side, a trace's S-transform, and the slant f-k volume."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from bokeh.models import Span

from dispdask.errors import InputError
from dispdask.methods.table import METHODS
from dispdask.viz.dashboard.visit import Plot, Visit, caption, row
from dispdask.viz.plots import records, transforms, windows
from dispdask.viz.plots.holo import rendered

_FREQUENCIES, _VELOCITIES, _VOLUME_CELLS = 100, 360, 90


class Shot:
    needs_curves = True

    def __init__(self, visit: Visit) -> None:
        self.visit, self._asked = visit, dict[Plot, object]()
        self._survey, self._view = xr.Dataset(), windows.View((0, 1), (0, 1))
        self._shown: tuple = ()
        narrow = {"margin": (4, 10), "align": "center"}
        self._shot = pn.widgets.IntInput(start=1, value=1, width=90, **narrow)
        self._channel = pn.widgets.IntInput(start=1, value=1, width=80, **narrow)
        own = visit.run.attributes["method"]
        self._methods = [
            pn.widgets.Select(options=list(METHODS), value=name, width=150, **narrow)
            for name in (own, "phase-shift" if own != "phase-shift" else "sfk")
        ]
        self._frequency = pn.widgets.FloatSlider(step=0.5, show_value=False, width=260, **narrow)
        self._marker = Span(dimension="height", line_color="#009E73", line_width=2)
        self._gather = Plot("record", records.draw_gather, prepare=self._prepare)
        self._images = [Plot(f"method{n}", partial(windows.draw_image, limits=False)) for n in range(2)]
        self._transform, self._volume = Plot("transform"), Plot("volume")
        self._shot.param.watch(visit.acting(self._shot_typed), "value")
        self._channel.param.watch(visit.acting(lambda _: self._show_transform()), "value")
        self._frequency.param.watch(visit.acting(lambda _: self._show_volume()), "value_throttled")
        for number, method in enumerate(self._methods):
            method.param.watch(visit.acting(lambda _, number=number: self._show_method(number)), "value")
        self.layout = pn.Column(
            pn.Row(
                *(caption("Shot"), self._shot, caption("Methods"), *self._methods),
                *(caption("Channel"), self._channel, caption("Frequency of the volume"), self._frequency),
            ),
            row(self._gather, *self._images, share=1),
            row(self._transform, self._volume, share=1),
            sizing_mode="stretch_both",
        )

    def tick(self) -> None:
        pass

    def _prepare(self, figure: Any) -> None:
        figure.add_layout(self._marker)
        figure.on_event("tap", self.visit.acting(self._trace_clicked))

    def _trace_clicked(self, event: Any) -> None:
        self._channel.value = int(np.nanargmin(np.abs(self._survey["receiver_x"].values[0] - event.x))) + 1

    def _shot_typed(self, _: Any) -> None:
        if self._shot.value and self._shot.value - 1 != self.visit.shot:
            self.visit.shot = self._shot.value - 1
            self.refresh()

    def refresh(self) -> None:
        visit, run, shots = self.visit, self.visit.run, self.visit.shots
        window = run.window(visit.index, corrected=False)
        if visit.shot is None or not 0 <= visit.shot < shots.count:
            visit.shot = int(shots.near(window, visit.lines)["shot"][0])
        if self._shown == (shown := (visit.shot, visit.index, visit.axis, run.attributes["complete"])):
            return
        first, self._shown = not self._survey, shown
        self._survey, self._view = (
            shots.shot(visit.shot, visit.line),
            windows.view_of(window, run.frequency, run.velocity),
        )
        shot = self._survey.isel(shot=0)
        self._gather.show(records.gather_scene(shot, records.shot_title(shot)))
        self._shot.param.update(end=shots.count, value=visit.shot + 1)
        low, high = self._view.frequency
        chosen = round((low + high) / 2) if first else self._frequency.value
        self._frequency.param.update(start=low, end=high, value=float(np.clip(chosen, low, high)))
        live = np.flatnonzero(shot["live"].values)
        channel = int(live[live.size // 2]) + 1 if live.size and first else self._channel.value
        self._channel.param.update(end=shots.channels, value=min(channel, shots.channels))
        for show in (partial(self._show_method, 0), partial(self._show_method, 1), self._show_volume):
            show()
        self._show_transform()

    def _compute(self, plot: Plot, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        """Of several requests for one plot, only the latest is computed and shown."""
        self._asked[plot] = ticket = object()
        plot.pane.styles = plot.pane.styles | {"opacity": "0.3"}

        def done(outcome: Future) -> None:
            if self._asked[plot] is ticket:
                show(outcome.result())
                plot.pane.styles = plot.pane.styles | {"opacity": "1"}

        self.visit.in_background(lambda: work() if self._asked[plot] is ticket else None, done)

    def _show_method(self, number: int) -> None:
        from dispdask.methods.image import dispersion_image

        method, imaging = self._methods[number].value, self.visit.shots.settings.imaging
        view = windows.whole_view(self.visit.run.frequency, self.visit.run.velocity)
        options: dict[str, Any] = imaging.options if method == imaging.method else {}
        f, v = np.linspace(*view.frequency, _FREQUENCIES), np.geomspace(*view.velocity, _VELOCITIES)
        title, plot = f"{method}, this shot alone", self._images[number]
        self._compute(
            plot,
            partial(dispersion_image, self._survey, method, frequency=f, velocity=v, **options),
            lambda image: plot.show(windows.image_scene(image[0], None, view, self.visit.axis, title)),
        )

    def _show_transform(self) -> None:
        from dispdask.methods.stransform.forward import s_transform

        channel = min(self._channel.value or 1, self._survey.sizes["channel"])
        trace = self._survey.isel(channel=[channel - 1])
        if not trace["live"].any():
            self._transform.pane.styles = self._transform.pane.styles | {"opacity": "0.3"}
            raise InputError(f"Channel {channel} of this shot is dead. Click another trace.")
        self._marker.location = x = trace["receiver_x"].item()
        title, end = f"S-transform of channel {channel}, at {x:.10g} m", self._gather.figure.y_range.start
        self._compute(
            self._transform,
            lambda: s_transform(trace, frequency=np.linspace(*self._view.frequency, _FREQUENCIES)),
            lambda result: self._transform.put(
                rendered(
                    lambda: transforms.s_transform(result.sel(time=slice(None, end))).opts(
                        title=title, clabel="Amplitude", shared_axes=False
                    )
                )
            ),
        )

    def _show_volume(self) -> None:
        from dispdask.methods.slant_fk import slant_fk_volume

        f, (slow, fast), survey = self._frequency.value, self._view.velocity, self._survey
        axes: dict[str, Any] = {
            "frequency": [f],
            "wavenumber": np.linspace(0, f / slow, _VOLUME_CELLS),
            "group_velocity": np.geomspace(slow / 2, 1.5 * fast, _VOLUME_CELLS),
        }
        title = f"Slant f-k volume at {f:g} Hz"
        self._compute(
            self._volume,
            lambda: slant_fk_volume(survey, **axes).compute(),
            lambda volume: self._volume.put(
                rendered(
                    lambda: transforms.slant_fk_volume(volume, frequency=f).opts(
                        title=title, clabel="Amplitude", shared_axes=False
                    )
                )
            ),
        )
