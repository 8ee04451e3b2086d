"""The commands that write: each checks its output, claims it, and takes its stages in order."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from dispdask.engine.session import Session, Watcher
from dispdask.errors import InputError
from dispdask.inversion.settings import InversionOptions
from dispdask.line.windows import window_hint
from dispdask.pipeline import results
from dispdask.pipeline.damage import Repairs
from dispdask.pipeline.destination import WRITTEN, Command, claimed
from dispdask.pipeline.imaging import image_windows
from dispdask.pipeline.ingest import Source, ingest_survey, report_survey
from dispdask.pipeline.inverting import PROFILE_SECONDS, invert_windows
from dispdask.pipeline.outputs import outputs_stamp, write_tables
from dispdask.pipeline.picking import pick_windows
from dispdask.pipeline.resolve import Extent, plan_imaging
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.shots import ShotSource
from dispdask.reading.catalog import Catalog
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.folder import Folder
from dispdask.survey.store import is_survey_store, save_survey, survey_attributes

Failures = list[dict[str, str]]


@dataclass(frozen=True)
class How:
    """What is not a setting: the user's client, who shows the progress, and whether to verify first."""

    client: Any = None
    watcher: Watcher | None = None
    verify: bool = False
    write_report: Callable[[Folder], None] = lambda out: None


def run_survey(settings: Settings, out: Folder, how: How, survey: xr.Dataset | None = None) -> Failures:
    """The whole job. A `survey` in memory takes the place of the inputs, and is stored in the output."""
    inputs = {"ingest": (settings.inputs, settings.reading, out / "survey.zarr")}
    if settings.polarization.radial:
        both_in_one = settings.polarization.radial == settings.inputs
        reading = settings.reading.model_copy(update={"component": "radial" if both_in_one else None})
        inputs["radial"] = (settings.polarization.radial, reading, out / "radial.zarr")
    stores, sources = {}, {}
    for stage, (urls, reading, target) in inputs.items():
        in_memory = survey is not None and stage == "ingest"
        given = target if in_memory else _given_store(urls, reading.model_dump(exclude_defaults=True))
        stores[stage] = given or target
        if not given:
            sources[stage] = Source.of(urls, reading, [out / name for name in WRITTEN], out)
    shots = ShotSource(stores["ingest"], stores.get("radial"), settings.preprocess, settings.polarization)

    def check(catalog: Catalog) -> None:
        variables = catalog.variables()
        Extent.of(settings, catalog.axis.time, variables["receiver_x"], variables["source_file"])

    def stages(session: Session, repairs: Repairs) -> None:
        for stage, store in stores.items():
            if stage in sources:
                redo = sorted(repairs.redo.get(store, ()))
                ingest_survey(session, sources[stage], store, stage=stage, redo=redo, before_writing=check)
            elif survey is not None and stage == "ingest":
                save_survey(survey, store, again=store in repairs.redo)
            repairs.redo.pop(store, None)
            report_survey(session, store, stage)
        session.landmarks = tuple(f"{store}/zarr.json" for store in stores.values())
        resolved, plan = plan_imaging(session, settings, shots)
        if settings.windows.length is None and (hint := window_hint(plan.spreads)):
            session.warn(hint)
        _write_settings(out, resolved)
        ahead = PROFILE_SECONDS * sum(1 for _ in plan.windows()) if settings.invert else 0.0
        failed = image_windows(session, plan, ahead)
        # Inside the output it is kept relative, so that the folder can be moved.
        results.annotate(out, survey=shots.survey.url.removeprefix(f"{out}/"))
        pick_windows(session, settings.picking, failed, ahead)
        # A section that `dispdask invert` made stays for as long as its curves do.
        if not settings.invert and (earlier := session.ledger.plan().get("section")):
            resolved = resolved.model_copy(
                update={"invert": True, "inversion": InversionOptions.of(earlier["options"])}
            )
        _finish(session, resolved, how)

    made = [store for stage, store in stores.items() if stage in sources]
    made += [shots.survey] if survey is not None else []
    with _claimed(out, "run", settings, how, set(stores.values()) - set(made)) as session:
        return _repairing(Repairs(session, made), stages, how.verify)


def invert_run(settings: Settings, out: Folder, how: How) -> Failures:
    """Redo the inversion of a run that has its curves."""
    earlier = results.open_stored(out).attrs

    def stages(session: Session, repairs: Repairs) -> None:
        session.notes[:] = earlier.get("notes", [])
        session.progress.failures += [
            f for f in earlier.get("failures", []) if f["stage"] not in ("inversion", "section")
        ]
        _finish(session, settings.model_copy(update={"invert": True}), how)

    with _claimed(out, "run", settings, how) as session:
        return _repairing(Repairs(session, [], stages=("section",)), stages, how.verify)


def ingest_only(settings: Settings, target: Folder, how: How, survey: xr.Dataset | None = None) -> Failures:
    if survey is not None:
        with _claimed(target, "ingest", settings, how):
            save_survey(survey, target)
        return []
    if _given_store(settings.inputs, {}):
        raise InputError(
            f"{settings.inputs[0]} is a survey store already. Give it to `dispdask run`, or copy it."
        )
    source = Source.of(settings.inputs, settings.reading, [target], target)

    def stages(session: Session, repairs: Repairs) -> None:
        ingest_survey(session, source, target, redo=sorted(repairs.redo.get(target, ())))
        repairs.redo.clear()
        report_survey(session, target)

    with _claimed(target, "ingest", settings, how) as session:
        return _repairing(Repairs(session, [target], stages=()), stages, how.verify)


def _given_store(inputs: tuple[str, ...], reading: dict[str, Any]) -> Folder | None:
    if not inputs:
        raise InputError("No input was given. Name the records: files, a folder, a glob or a survey store.")
    stores = [
        Folder(url) for url in inputs if (len(inputs) == 1 or url.endswith(".zarr")) and is_survey_store(url)
    ]
    if not stores:
        return None
    if len(inputs) > 1:
        raise InputError(
            f"{stores[0]} is a survey store, which must be the only input. Ingest all records together."
        )
    if reading:
        raise InputError(
            f"{stores[0]} is a survey store, already read. Give {', '.join(reading)} to `dispdask ingest`."
        )
    survey_attributes(stores[0])
    return stores[0]


def _claimed(
    out: Folder, command: Command, settings: Settings, how: How, given: Iterable[Folder] = ()
) -> AbstractContextManager[Session]:
    return claimed(out, command, settings.cluster, how.client, how.watcher, given)


def _repairing(repairs: Repairs, stages: Callable[[Session, Repairs], None], verify: bool) -> Failures:
    """Take the stages, and take them again after damage or an outage. They skip what is done."""
    session = repairs.session
    session.can_repair = repairs.possible
    session.patiently(lambda: repairs.verify(verify))

    def attempt() -> None:
        session.progress.failures.clear()
        stages(session, repairs)

    while True:
        try:
            session.patiently(attempt)
            return session.progress.failures
        except DamagedChunk as damage:
            if not repairs.possible(damage):
                raise
            session.patiently(partial(repairs.after, damage))


def _write_settings(out: Folder, settings: Settings) -> None:
    text = settings.to_toml()
    if out.read("settings.toml") != text.encode():
        out.write("settings.toml", text)


def _finish(session: Session, settings: Settings, how: How) -> None:
    out = session.out
    _write_settings(out, settings)
    if settings.invert:
        invert_windows(session, settings.inversion)
    session.check(now=True)
    failures = session.progress.failures
    results.annotate(out, notes=session.notes, failures=failures, wave=settings.inversion.wave)
    stamp = outputs_stamp(out)
    files = {"curves.csv", "report.html", *(["vs.csv"] if settings.invert else [])}
    current = session.ledger.is_planned("outputs", stamp) and files <= set(out.names())
    stage = session.progress.begin("outputs", 1, int(current))
    if not current:
        # The rest is the client's work, and a queue's workers cost while they wait.
        session.cluster.close()
        write_tables(out)
        how.write_report(out)
        session.ledger.enter("outputs", stamp)
        stage.done = 1
