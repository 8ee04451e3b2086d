"""Where a run's surveys come from: field records, a store that is only read, or the user's own arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from dispdask.engine.session import Session
from dispdask.errors import InputError
from dispdask.io.settings import ReadOptions
from dispdask.pipeline.damage import Recovery
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.stages.ingest import Source, ingest_survey, report_survey
from dispdask.reading.catalog import Catalog
from dispdask.results.output import Output
from dispdask.storage.folder import Folder
from dispdask.survey.store import save_survey
from dispdask.survey.stored import is_survey_store, survey_attributes


@dataclass(frozen=True)
class SurveyInput:
    stage: str
    store: Folder
    survey: xr.Dataset | None = None
    urls: tuple[str, ...] = ()  # of field records
    reading: ReadOptions = field(default_factory=lambda: ReadOptions.of({}))
    written: tuple[Folder, ...] = ()  # by the command, perhaps among the records
    out: Folder | None = None
    source: Source | None = None

    @property
    def is_given(self) -> bool:
        return self.survey is None and not self.urls

    @property
    def root_file(self) -> str:
        return f"{self.store}/{'zarr.json' if (self.store / 'zarr.json').is_file() else '.zgroup'}"

    def listed(self) -> "SurveyInput":
        """With the field records that are there now."""
        if self.survey is not None or not self.urls:
            return self
        return replace(self, source=Source.of(self.urls, self.reading, self.written, self.out or self.store))

    def update(self, session: Session, recovery: Recovery, check: Callable[[Catalog], None]) -> None:
        """Bring the store up to date. `check` may refuse the records before anything is written."""
        damaged = self.store in recovery.damaged
        if self.source:
            ingest_survey(session, self.source, self.store, self.stage, check, damaged)
        elif self.survey is not None:
            save_survey(self.survey, self.store, session.cluster.compute, again=damaged)
        recovery.damaged.discard(self.store)
        report_survey(session, self.store, self.stage)


def survey_inputs(
    settings: Settings, out: Output, survey: xr.Dataset | None, watch: bool
) -> list[SurveyInput]:
    """The vertical survey, and then any radial one. Unless they are to be watched, the records are listed."""
    if settings.noise.records and not settings.inputs:
        return []
    wanted = [("ingest", out.survey, settings.inputs, settings.reading)]
    if radial := settings.polarization.radial:
        reading = settings.reading.model_copy(
            update={"component": "radial" if radial == settings.inputs else None}
        )
        wanted.append(("radial", out.radial, radial, reading))
    inputs = []
    for stage, target, urls, reading in wanted:
        if survey is not None and stage == "ingest":
            inputs.append(SurveyInput(stage, target, survey))
        elif store := given_store(urls, reading.model_dump(exclude_defaults=True)):
            inputs.append(SurveyInput(stage, store))
        else:
            inputs.append(SurveyInput(stage, target, None, urls, reading, tuple(out.written), out))
    if watch and not (inputs[0].urls or settings.noise.records):
        raise InputError("--watch follows field records, and was given a survey. Name the records' folder.")
    return inputs if watch else [each.listed() for each in inputs]


def given_store(inputs: tuple[str, ...], reading: dict[str, Any]) -> Folder | None:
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
