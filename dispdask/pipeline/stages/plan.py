"""From what the user asked for and what the survey holds to the plan of the imaging."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError
from dispdask.line import imaging as stacking
from dispdask.line.blocks import Blocks
from dispdask.line.images import check_channels_asked
from dispdask.line.imaging import Imaging
from dispdask.line.settings import AUTO
from dispdask.line.spreads import GEOMETRY, spreads_of
from dispdask.line.windows import Windows
from dispdask.methods import grid
from dispdask.methods.shots import first_after_trigger
from dispdask.methods.table import METHODS
from dispdask.pipeline.settings import ImagingOptions, Settings
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.reading.catalog import Catalog
from dispdask.storage.records import fingerprint, pack, unpack
from dispdask.survey.preprocess import check_preprocessing, excluded_shots
from dispdask.survey.schema import SURVEY
from dispdask.survey.stored import StoredSurvey, runs_of_shots

_PROBED_SHOTS = 5
# Up to this many shots, the probe's are spread over all.
_FEW_SHOTS = 32


@dataclass(frozen=True)
class Extent:
    """What settings are checked against. It is known from the headers, before any sample is read."""

    time: np.ndarray  # after the shot
    channels: int
    windows: Windows

    @classmethod
    def of(
        cls,
        settings: Settings,
        time: np.ndarray,
        channels: int,
        headers: Iterable[xr.Dataset],
        files: np.ndarray,
    ) -> "Extent":
        """From runs of shots' GEOMETRY. Refuses settings that these records cannot meet."""
        asked, after = settings.preprocess, time[first_after_trigger(time) :]
        check_preprocessing(asked, float(time[-1]), float(time[1] - time[0]), channels)
        check_channels_asked(settings.windows, channels)
        shots, dead = (
            excluded_shots(asked, files),
            np.isin(np.arange(1, channels + 1), asked.exclude_channels),
        )
        parts = (
            part.assign(live=part["live"] & ~dead).drop_sel(shot=shots, errors="ignore") for part in headers
        )
        extent = cls(after, channels, Windows(spreads_of(parts, settings.windows), settings.windows))
        if next(iter(extent.windows), None) is None:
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
        channels = self.windows.receivers(self.channels)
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
class Plan:
    source: ShotSource
    blocks: Blocks
    stamps: list[str]  # for each window, a fingerprint of all that shapes its image
    digests: np.ndarray  # of each shot

    @property
    def imaging(self) -> Imaging:
        return self.blocks.imaging


def check_catalog(settings: Settings, catalog: Catalog) -> None:
    """Refuse settings that the records cannot meet, before they are read."""
    count, axis = len(catalog.shots), catalog.axis

    def headers() -> Iterator[xr.Dataset]:
        for rows in runs_of_shots(count, axis.channels):
            found = catalog.variables(rows)
            found["live"] = np.isfinite(found["receiver_x"])
            data = {name: (SURVEY[name].dims, found[name]) for name in GEOMETRY}
            yield xr.Dataset(data, {"shot": np.arange(rows.start, rows.stop)})

    files = [shot.file for shot in catalog.shots] if settings.preprocess.exclude_shots else []
    Extent.of(settings, axis.time, axis.channels, headers(), np.array(files, object))


def plan_imaging(
    session: Session,
    settings: Settings,
    source: ShotSource,
    components: list[np.ndarray],
    widened: Callable[[Windows, np.ndarray], tuple[Windows, np.ndarray]] = lambda *plan: plan,
) -> tuple[Settings, Plan]:
    """The resolved settings, and the plan that follows. `components` are each survey's shots' digests."""
    if len(components[0]) != len(components[-1]):
        raise InputError(
            f"There are {len(components[0])} vertical shot(s) and {len(components[-1])} radial ones. "
            "Give the same shots and stations, in the same order."
        )
    digests = np.column_stack(components)
    survey = StoredSurvey(source.survey)
    files = survey.values("source_file") if settings.preprocess.exclude_shots else np.empty(0)
    extent = Extent.of(settings, survey.time, survey.sizes["channel"], survey.headers(GEOMETRY), files)
    windows, asked = extent.windows, settings.windows
    options = extent.grid(settings, _band(session, settings, source, extent, digests))
    frequency, velocity = _axes(options, extent.dt)
    windows, frequency = widened(windows, frequency)  # by what only noise covers
    imaging = Imaging(asked, options.method, options.options, frequency, velocity, windows.lengths)
    blows = settings.preprocess.stack_blows
    blocks = Blocks(windows, imaging, extent.channels, survey.sizes["time"], extent.duration, blows)
    shared = fingerprint(
        (stacking.VERSION, METHODS[imaging.method].version),
        (imaging.method, imaging.options, imaging.frequency, imaging.velocity, len(imaging.lengths)),
        (asked.model_dump(exclude={"length", "step"}), source.shaping, survey.time),
    )
    stamps = [fingerprint(shared, w.line, w.position, w.lengths, digests[w.shots]) for w in windows]
    if asked.length != AUTO:
        asked = asked.model_copy(update={"step": windows.step})
    return settings.model_copy(update={"imaging": options, "windows": asked}), Plan(
        source, blocks, stamps, digests
    )


@dataclass
class ProbeJob(Job):
    """Looks at a few shots for the band that they hold, and tries the method's options on one."""

    source: ShotSource
    imaging: ImagingOptions
    extent: tuple[float, float]  # the records' interval and duration

    def compute(self, payload: np.ndarray) -> tuple[float, float] | str:
        try:
            gathers = stacking.whole_gathers(ShotReader(self.source).shots(payload))
            band = grid.frequency_range(*self.extent, gathers)
            if self.imaging.options:
                METHODS[self.imaging.method].images(
                    gathers[:1], np.array(band), np.geomspace(100, 1000, 8), self.imaging.options
                )
        except InputError as error:
            return str(error)
        return band


def _band(
    session: Session, settings: Settings, source: ShotSource, extent: Extent, digests: np.ndarray
) -> tuple[float, float]:
    asked, records, count = settings.imaging, session.records("probe"), len(digests)
    # A band that changed would redo every window, so a growing survey keeps its shots until it has doubled.
    among = count if count <= _FEW_SHOTS else 1 << (count - 1).bit_length() - 1
    shots = np.unique(np.linspace(0, among - 1, _PROBED_SHOTS).astype(int))
    # The resolved settings of this run need no probe of their own.
    changed = {
        key: value for key, value in asked.options.items() if value != METHODS[asked.method].defaults[key]
    }
    stamp = fingerprint(digests[shots], extent.time, source.shaping, asked.method if changed else "", changed)
    if known := unpack(records.folder.read(stamp)):
        return tuple(known["band"].tolist())

    def units() -> Iterator[Unit]:
        yield Unit("band", shots, 0.1, "the probe")

    job = ProbeJob(source, asked.model_copy(update={"options": changed}), (extent.dt, extent.duration))
    values = session.execute("probe", job, units, None, listed=False).values
    if "band" not in values:
        # Shots that cannot be read are for the imaging to name. This guess is not kept.
        return grid.frequency_range(extent.dt, extent.duration, [])
    if isinstance(band := values["band"], str):
        raise InputError(band)
    records.keep_only(())
    records.write(stamp, pack({"band": np.array(band)}))
    return band
