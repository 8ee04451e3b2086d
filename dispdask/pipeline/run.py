"""The commands that write: each checks its output, claims it, and takes its stages in order."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from dispdask.engine.session import Session, ShowProgress
from dispdask.errors import InputError
from dispdask.inversion.given import read_curves
from dispdask.line.images import image_attributes
from dispdask.pipeline.damage import Recovery
from dispdask.pipeline.destination import Command, claimed
from dispdask.pipeline.inputs import SurveyInput, given_store, survey_inputs
from dispdask.pipeline.migration import migrate
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.shots import ShotSource
from dispdask.pipeline.stages.changes import current_digests
from dispdask.pipeline.stages.curves import pick_windows
from dispdask.pipeline.stages.images import image_windows
from dispdask.pipeline.stages.noise.measure import measure_noise
from dispdask.pipeline.stages.noise.merge import Merge
from dispdask.pipeline.stages.noise.scan import NoiseInput, NoiseWatch, noise_inputs
from dispdask.pipeline.stages.outputs import WriteReport, mind_edits, write_outputs
from dispdask.pipeline.stages.plan import check_catalog, plan_imaging
from dispdask.pipeline.stages.repairs import find_faults
from dispdask.pipeline.stages.section import PROFILE_SECONDS, earlier_inversion, invert_windows
from dispdask.pipeline.stages.table import store_curves
from dispdask.pipeline.stages.wave import motion_of, with_wave
from dispdask.pipeline.watch import keep_watching
from dispdask.results import store
from dispdask.results.output import SETTINGS, Output
from dispdask.storage.folder import Folder
from dispdask.storage.root import root_attributes
from dispdask.survey.stored import survey_attributes

Failures = list[dict[str, str]]


@dataclass(frozen=True)
class RunOptions:
    """What changes no result, and so is not a setting."""

    client: Any = None
    show_progress: ShowProgress | None = None
    verify: bool = False
    write_report: WriteReport = lambda out: None
    watch: bool = False
    updated: Callable[[], None] = lambda: None  # called each time that a watch has new outputs


def run_survey(
    settings: Settings, out: Output, options: RunOptions, survey: xr.Dataset | None = None
) -> Failures:
    """The whole job. A `survey` in memory takes the place of the inputs, and is stored in the output."""
    out = Output(out.url, options.watch)
    inputs = survey_inputs(settings, out, survey, options.watch)
    noise = [] if options.watch else noise_inputs(settings, out)
    given = [each.store for each in inputs if each.is_given]
    with _claimed(out, "run", settings, options, given) as session:
        recovery = Recovery(session, out, [each.store for each in inputs if not each.is_given])
        recovery.retrying(partial(migrate, session, out))
        recovery.verify(options.verify)

        heard = NoiseWatch(session, settings, out, noise)

        def update(current: list[SurveyInput]) -> None:
            recovery.retrying(
                partial(_stages, session, out, settings, options, current, heard.inputs, recovery)
            )

        if options.watch:
            keep_watching(session, out, inputs, update, options.updated, heard)
        else:
            update(inputs)
        return session.progress.failures


def _stages(
    session: Session,
    out: Output,
    settings: Settings,
    options: RunOptions,
    inputs: list[SurveyInput],
    noise: list[NoiseInput],
    recovery: Recovery,
) -> None:
    mind_edits(out)
    session.start_afresh()
    for each in inputs:
        each.update(session, recovery, partial(check_catalog, settings))
    if settings.noise.records:
        out.update(SETTINGS, settings.to_toml().encode())
    merge = Merge(session, measure_noise(session, out, settings, noise, recovery))
    resolved = settings
    if inputs:
        resolved = _curves(session, out, settings, inputs, merge)
    elif leading := merge.noise.leading:
        _curves(session, out, leading[1], [SurveyInput("ingest", leading[0])], merge)
    else:
        merge.store_arrays(out, settings.picking.modes)
    if settings.noise.records:
        # The shots' band, written down as if it had been asked for, would bind the noise too.
        resolved = resolved.model_copy(update={"imaging": settings.imaging, "windows": settings.windows})
    store.annotate(out, noise=merge.noise.summaries or None)
    if not settings.invert and (earlier := earlier_inversion(out)):
        resolved = resolved.model_copy(update={"invert": True, "inversion": earlier})
    _finish(session, out, resolved, options)


def _curves(
    session: Session, out: Output, settings: Settings, inputs: list[SurveyInput], merge: Merge
) -> Settings:
    """Image and pick the surveys. Returns the settings with what the records decided."""
    stores = [each.store for each in inputs]
    merge.attrs = survey_attributes(stores[0])
    settings = with_wave(session, settings, stores[0])
    session.required_files = tuple(each.root_file for each in inputs)
    source = ShotSource(stores[0], next(iter(stores[1:]), None), settings.preprocess, settings.polarization)
    digests = [current_digests(session, each.store, each.stage) for each in inputs]
    source, mended = find_faults(session, out, settings, source, [each.shots for each in digests])
    resolved, plan = plan_imaging(session, settings, source, mended, merge.widened)
    windows = plan.blocks.windows
    session.warn(*windows.notes(), *filter(None, [windows.hint()]))
    if not settings.noise.records:
        out.update(SETTINGS, resolved.to_toml().encode())
    ahead = PROFILE_SECONDS * len(plan.stamps) if settings.invert else 0.0
    labels = dict.fromkeys(("window", "crs", "map_units", "table", "motion"))
    labels |= image_attributes(plan.imaging, merge.attrs) | motion_of(source)
    # Inside the output it is kept relative, so that the folder can be moved.
    labels |= {"survey": stores[0].url.removeprefix(f"{out}/")}
    # Corrections name the records that they were made on.
    if digests[0].records not in root_attributes(out.results).get("revisions", []):
        labels |= {"revisions": [digests[0].records]}
    images = image_windows(session, out, plan, labels, ahead)
    pick_windows(session, out, settings, plan, images, ahead, merge.picks)
    return resolved


def invert_run(settings: Settings, out: Output, options: RunOptions, table: str | None = None) -> Failures:
    """Redo the inversion of a run that has its curves, or invert those of a `table` into an output."""
    curves = read_curves(table, settings.reading.decimal) if table else None
    earlier = {} if table else store.picked_attributes(out)

    def stages() -> None:
        mind_edits(out, strict=not table)
        if table and curves is not None:
            store_curves(out, curves, table)
        session.notes[:] = earlier.get("notes", [])
        session.progress.failures[:] = [
            failure
            for failure in earlier.get("failures", [])
            if failure["stage"] not in ("inversion", "section")
        ]
        _finish(session, out, settings.model_copy(update={"invert": True}), options)

    with _claimed(out, "run", settings, options) as session:
        recovery = Recovery(session, out, [], stages=("section",))
        recovery.retrying(partial(migrate, session, out))
        recovery.verify(options.verify)
        recovery.retrying(stages)
        return session.progress.failures


def ingest_only(
    settings: Settings, target: Folder, options: RunOptions, survey: xr.Dataset | None = None
) -> Failures:
    if survey is None and given_store(settings.inputs, {}):
        raise InputError(
            f"{settings.inputs[0]} is a survey store already. Give it to `dispdask run`, or copy it."
        )
    source = SurveyInput(
        "ingest", target, survey, settings.inputs, settings.reading, (target,), target
    ).listed()

    def stages() -> None:
        session.start_afresh()
        source.update(session, recovery, lambda catalog: None)

    with _claimed(Output.at(target), "ingest", settings, options) as session:
        recovery = Recovery(session, Output.at(target), [target], stages=())
        recovery.verify(options.verify)
        recovery.retrying(stages)
        return session.progress.failures


def _claimed(
    out: Output, command: Command, settings: Settings, options: RunOptions, given: Iterable[Folder] = ()
) -> AbstractContextManager[Session]:
    return claimed(out, command, settings.cluster, options.client, options.show_progress, given)


def _finish(session: Session, out: Output, settings: Settings, options: RunOptions) -> None:
    out.update(SETTINGS, settings.to_toml().encode())
    if settings.invert:
        invert_windows(session, out, settings.inversion)
    session.check(now=True)
    store.annotate(out, notes=session.notes, failures=session.progress.failures, wave=settings.inversion.wave)
    write_outputs(session, out, options.write_report, last=not options.watch)
