"""Each continuous record, from its files to its own curves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.array import pick_array
from dispdask.curves.schema import CURVES
from dispdask.engine.session import Outcome, Session
from dispdask.errors import InputError
from dispdask.line.images import image_attributes
from dispdask.line.schema import ENDS, PLACE
from dispdask.noise import arrays
from dispdask.noise.arrays import Array, Votes
from dispdask.noise.plan import described, plan_of
from dispdask.noise.settings import CHANNEL_BLOCK, NoiseOptions
from dispdask.noise.virtual import Line
from dispdask.pipeline.damage import Recovery
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.shots import ShotSource
from dispdask.pipeline.stages.changes import current_digests
from dispdask.pipeline.stages.curves import pick_windows
from dispdask.pipeline.stages.images import image_windows
from dispdask.pipeline.stages.noise.scan import NoiseInput, recorded, scan_noise
from dispdask.pipeline.stages.noise.sums import Stack, Sums, read_sums
from dispdask.pipeline.stages.noise.virtual import settings_for, write_virtual_shots
from dispdask.pipeline.stages.plan import plan_imaging
from dispdask.reading.continuous.recording import Recording
from dispdask.reading.notes import some_of
from dispdask.results.output import Output
from dispdask.results.stored import Arrays
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records, fingerprint
from dispdask.storage.root import root_attributes

# Pairs reach this many times the length of a window that was asked for, so that sources lie beside it.
_REACH_IN_WINDOWS = 1.25


@dataclass
class Measured:
    curves: list[xr.Dataset] = field(default_factory=list)  # to be merged
    images: list[xr.Dataset] = field(default_factory=list)  # of the arrays
    summaries: list[dict[str, Any]] = field(default_factory=list)  # for the report
    # Without shots, the first line's virtual shots and their settings. The run images those as its own.
    leading: tuple[Folder, Settings] | None = None


def measure_noise(
    session: Session, out: Output, settings: Settings, inputs: Sequence[NoiseInput], recovery: Recovery
) -> Measured:
    found, sums = Measured(), Sums(session)
    if not inputs:
        return found
    for number, (name, recording, plan) in enumerate(_planned(session, out, settings, inputs), 1):
        summary: dict[str, Any] = {"name": name, "layout": described(plan)}
        found.summaries.append(summary)
        if isinstance(plan, Array):
            image = _array_image(sums, name, recording, plan)
            found.images.append(image)
            found.curves.append(pick_array(image, settings.picking).assign_attrs(name=name))
            summary |= _summary(image, found.curves[-1])
            session.warn(*_remarks(name, image, found.curves[-1], len(recording.channels.names)))
            continue
        survey = out.virtual_shots(number)
        recovery.surveys += [survey] * (survey not in recovery.surveys)
        sources = plan.sources(one_curve=settings.windows.length is None)
        write_virtual_shots(session, sums, name, recording, plan, sources, survey, survey in recovery.damaged)
        recovery.damaged.discard(survey)
        if settings.inputs or found.leading:
            curves = _line_curves(session, out, f"noise-{number}", survey, settings_for(plan, settings))
            found.curves.append(curves.assign_attrs(name=name))
        else:
            found.leading = survey, settings_for(plan, settings)
    if len(found.summaries) == len(settings.noise.records):
        sums.records.keep_only(sums.used)
    return found


def _planned(
    session: Session, out: Output, settings: Settings, inputs: Sequence[NoiseInput]
) -> list[tuple[str, Recording, Line | Array]]:
    """All are checked before any is summed. A watch goes on without those that are not ready."""
    causes, plans = scan_noise(session, inputs), []
    for each in inputs:
        name = each.url.rstrip("/").replace("\\", "/").rpartition("/")[2]
        try:
            recording = recorded(session, each, causes)
            try:
                plans.append((name, recording, _plan(recording, settings)))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        except InputError as error:
            if not out.watched or not (settings.inputs or plans or each is not inputs[-1]):
                raise
            session.warn(f"{error} The watch goes on.")
        else:
            session.warn(*recording.notes)
    return plans


def _plan(recording: Recording, settings: Settings) -> Line | Array:
    asked = settings.noise.model_dump(include=set(NoiseOptions.model_fields))
    options = NoiseOptions.of(asked | ({"fmax": settings.imaging.fmax} if settings.imaging.fmax else {}))
    plan, window = plan_of(recording, options), settings.windows.length
    if isinstance(plan, Line) and isinstance(window, float) and not options.neighbours:
        needed = min(round(_REACH_IN_WINDOWS * window / plan.spacing), CHANNEL_BLOCK)
        return plan_of(recording, options.model_copy(update={"neighbours": max(needed, plan.neighbours)}))
    if isinstance(plan, Array) and (plan.frequency >= (settings.imaging.fmin or 0)).sum() >= 3:
        return replace(plan, frequency=plan.frequency[plan.frequency >= (settings.imaging.fmin or 0)])
    return plan


def _array_image(sums: Sums, name: str, recording: Recording, array: Array) -> xr.Dataset:
    identity = fingerprint(arrays.VERSION, array.places, array.frequency, array.method)
    (total,) = sums.take(name, recording, array.segments, [Stack(array.order, array.sums, identity)])
    votes = Votes(**read_sums(sums.records, total))
    return array.labelled(votes, array.image(votes.votes, votes.segments))


def _remarks(name: str, image: xr.Dataset, curves: xr.Dataset, stations: int) -> list[str]:
    notes = []
    if image.sizes["station"] < stations:
        notes.append(f"{name}: {image.sizes['station']} of its {stations} stations are used.")
    if unused := image.station.values[image.good_segments.values == 0].tolist():
        notes.append(
            f"{name}: not used, having a gap, a transient or no signal throughout: {some_of(unused)}."
        )
    if curves.verdict.item() == "unusable":
        notes.append(f"{name} gives no curve: {curves.reason.item()}.")
    return notes


def _summary(image: xr.Dataset, curves: xr.Dataset) -> dict[str, Any]:
    """The layout, and where the noise came from at the frequencies that were picked."""
    picked = np.isfinite(curves.phase_velocity.values[0, 0])
    return {
        "stations": image.station.values.tolist(),
        "x": image.x.values.tolist(),
        "y": image.y.values.tolist(),
        "segments": int(image.segments),
        "frequency": image.frequency.values[picked].tolist(),
        "directions": image.directions.values[picked].astype(int).tolist(),
    }


@dataclass
class _Within(Session):
    """A run's session, with stages and records under a name of their own."""

    outer: Any = None
    name: str = ""

    def records(self, stage: str) -> Records:
        return Records(self.work / self.name / stage)

    def execute(self, name: str, *arguments: Any, **options: Any) -> Outcome:
        return self.outer.execute(f"{self.name}-{name}", *arguments, **options)


def _line_curves(session: Session, out: Output, name: str, survey: Folder, settings: Settings) -> xr.Dataset:
    """Image and pick virtual shots as a run does its shots, into a store among the run's working files."""
    own = Output((out.work / name).url)
    within = _Within(
        **{each.name: getattr(session, each.name) for each in fields(Session)}, outer=session, name=name
    )
    source = ShotSource(survey, None, settings.preprocess, settings.polarization)
    try:
        _, plan = plan_imaging(within, settings, source, [current_digests(within, survey, "ingest").shots])
        labels = image_attributes(plan.imaging, root_attributes(survey))
        pick_windows(within, own, settings, plan, image_windows(within, own, plan, labels, 0.0), 0.0)
        stored = Arrays(own, root_attributes(own.results))
        data = {key: (v.dims, stored.read(key, slice(None))) for key, v in (CURVES | PLACE | ENDS).items()}
    except DamagedChunk as damage:
        if damage.store == own.results.url:
            own.remove()
        raise
    return xr.Dataset(data, {dim: stored.axes[dim] for dim in CURVES["phase_velocity"].dims}, labels)
