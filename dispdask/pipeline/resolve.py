"""From what the user asked for and what the survey holds to the plan of the imaging."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispdask.engine.ledger import fingerprint
from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError
from dispdask.line.windows import Spreads, default_step, lay_windows
from dispdask.methods import grid
from dispdask.methods.shots import first_after_trigger
from dispdask.methods.table import METHODS
from dispdask.pipeline.imaging import Imaging, PieceJob
from dispdask.pipeline.settings import ImagingOptions, Settings
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.storage.arrays import StoredArray
from dispdask.survey.preprocess import check_preprocessing, excluded_shots
from dispdask.survey.store import survey_attributes

_PROBED_SHOTS = 5


@dataclass(frozen=True)
class Extent:
    """What settings are checked against. It is known from the headers, before any sample is read."""

    time: np.ndarray
    channels: int
    spreads: Spreads
    excluded: list[int]

    @classmethod
    def of(
        cls,
        settings: Settings,
        time: np.ndarray,
        receiver_x: np.ndarray | StoredArray,
        files: np.ndarray | StoredArray,
    ) -> "Extent":
        """Refuses settings that these records cannot meet."""
        excluded = excluded_shots(settings.preprocess, files[:]) if settings.preprocess.exclude_shots else []
        extent = cls(time[first_after_trigger(time) :], receiver_x.shape[1], Spreads.of(receiver_x), excluded)
        check_preprocessing(settings.preprocess, float(time[-1]), extent.dt, extent.channels)
        if max(settings.windows.channels or [0]) > extent.channels:
            raise InputError(
                f"windows.channels goes above the records' {extent.channels} channels. Correct it."
            )
        if next(lay_windows(extent.spreads, settings.windows), None) is None:
            raise InputError("No window is covered by any shot's spread. Lower --window or --step.")
        _axes(extent.grid(settings, grid.frequency_range(extent.dt, extent.duration, [])), extent.dt)
        return extent

    @property
    def dt(self) -> float:
        return float(self.time[-1] - self.time[0]) / (self.time.size - 1)

    @property
    def duration(self) -> float:
        return self.time.size * self.dt

    def grid(self, settings: Settings, band: tuple[float, float]) -> ImagingOptions:
        """The imaging settings with nothing left unset. A default gives way to the user's other end."""
        asked, nyquist = settings.imaging, 0.5 / self.dt
        if asked.fmin and asked.fmin >= nyquist:
            raise InputError(
                f"fmin ({asked.fmin:g} Hz) is not below the Nyquist frequency, {nyquist:g} Hz. Lower it."
            )
        if asked.fmax and asked.fmax > nyquist * (1 + 1e-9):
            raise InputError(
                f"fmax ({asked.fmax:g} Hz) is above the records' Nyquist frequency, {nyquist:g} Hz. Lower it."
            )
        fmax = asked.fmax or min(max(band[1], 2 * (asked.fmin or 0)), nyquist)
        vmax = asked.vmax or max(grid.DEFAULT_VELOCITIES[1], 2 * (asked.vmin or 0))
        vmin = asked.vmin or min(grid.DEFAULT_VELOCITIES[0], vmax / 2)
        channels = min(self.channels, (settings.windows.length or np.inf) / self.spreads.spacing + 1)
        filled = {
            "fmin": asked.fmin or min(band[0], fmax / 2),
            "fmax": fmax,
            "vmin": vmin,
            "vmax": vmax,
            "nv": asked.nv or grid.velocity_count(vmin, vmax, channels),
            "options": METHODS[asked.method].defaults | asked.options,
        }
        return asked.model_copy(update=filled)


def _axes(imaging: ImagingOptions, dt: float) -> tuple[np.ndarray, np.ndarray]:
    assert imaging.fmin and imaging.fmax and imaging.vmin and imaging.vmax and imaging.nv
    frequency = grid.checked_frequency(grid.frequency_axis(imaging.fmin, imaging.fmax, imaging.df), dt)
    if frequency.size < 3:
        raise InputError(
            f"{imaging.fmin:g} to {imaging.fmax:g} Hz holds under 3 frequencies. Widen it or lower --df."
        )
    grid.check_size(frequency.size, imaging.nv)
    return frequency, np.geomspace(imaging.vmin, imaging.vmax, imaging.nv)


@dataclass
class ProbeJob(Job):
    """Looks at a few shots for the band that they hold, and tries the method's options on one."""

    source: ShotSource
    imaging: ImagingOptions

    def compute(self, payload: list[int]) -> tuple[float, float] | str:
        reader = ShotReader(self.source)
        try:
            shots = [reader.shot(index) for index in payload]
            gathers = [gather for shot in shots for gather in shot.gathers(0)]
            band = grid.frequency_range(shots[0].dt, shots[0].amplitude.shape[-1] * shots[0].dt, gathers)
            if self.imaging.options:
                METHODS[self.imaging.method].images(
                    gathers[:1], np.array(band), np.geomspace(100, 1000, 8), self.imaging.options
                )
        except InputError as error:
            return str(error)
        return band


def plan_imaging(session: Session, settings: Settings, source: ShotSource) -> tuple[Settings, Imaging]:
    """The settings with everything resolved, and the plan that follows from them."""
    survey = source.survey
    extent = Extent.of(
        settings,
        StoredArray(survey, "time")[:],
        StoredArray(survey, "receiver_x"),
        StoredArray(survey, "source_file"),
    )
    revisions = [survey_attributes(store)["revision"] for store in (survey, source.radial) if store]
    data = fingerprint(revisions, settings.preprocess, settings.polarization.model_dump(exclude={"radial"}))
    imaging = extent.grid(settings, _band(session, settings, source, extent, data))
    windows = settings.windows
    if windows.length and not windows.step:
        windows = windows.model_copy(update={"step": default_step(windows.length, extent.spreads.spacing)})
    job = PieceJob(source, windows, imaging.method, imaging.options, *_axes(imaging, extent.dt))
    stamp = fingerprint(data, windows, imaging)
    plan = Imaging(job, extent.spreads, extent.excluded, extent.channels, extent.duration, stamp)
    return settings.model_copy(update={"imaging": imaging, "windows": windows}), plan


def _band(
    session: Session, settings: Settings, source: ShotSource, extent: Extent, data: str
) -> tuple[float, float]:
    asked = settings.imaging
    # The resolved settings of this run need no probe of their own.
    changed = {
        key: value for key, value in asked.options.items() if value != METHODS[asked.method].defaults[key]
    }
    stamp = fingerprint(data, asked.method if changed else "", changed)
    if not session.ledger.is_planned("probe", stamp):
        count = extent.spreads.first.size
        shots = np.unique(np.linspace(0, count - 1, _PROBED_SHOTS).astype(int)).tolist()

        def units() -> Iterator[Unit]:
            yield Unit("band", shots, 0.1, "the probe")

        job = ProbeJob(source, asked.model_copy(update={"options": changed}))
        values = session.execute("probe", job, units, None, listed=False).values
        if "band" not in values:
            # Shots that cannot be read are for the imaging to name. This guess is not kept.
            return grid.frequency_range(extent.dt, extent.duration, [])
        if isinstance(band := values["band"], str):
            raise InputError(band)
        session.ledger.enter("probe", stamp, band=band)
    low, high = session.ledger.plan()["probe"]["band"]
    return low, high
