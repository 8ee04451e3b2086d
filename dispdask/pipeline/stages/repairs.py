"""Repairs, and the check of two components' signs: shots are measured on workers, and judged here."""

from dataclasses import replace
from functools import partial

import numpy as np

from dispdask.engine.session import Session
from dispdask.line.graph import Rows
from dispdask.line.repairs import evidence
from dispdask.line.repairs.corrections import CHANGES, decide, without_delay
from dispdask.line.repairs.table import describe_repairs, list_repairs, repairs_csv
from dispdask.methods import geophone_signs as signs
from dispdask.pipeline.measuring import MeasureJob, measure_all
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.shots import ShotReader, ShotSource, write_findings
from dispdask.results.edited import write_table
from dispdask.results.output import REPAIRS_CSV, Output
from dispdask.survey.digests import row_digests
from dispdask.survey.settings import PreprocessOptions
from dispdask.survey.stored import StoredSurvey


def find_faults(
    session: Session, out: Output, settings: Settings, source: ShotSource, digests: list[np.ndarray]
) -> tuple[ShotSource, list[np.ndarray]]:
    """The source of the shots as mended, and each component's digests with one of what is done to them."""
    findings: Rows = {}
    mended = replace(source, findings=out.findings)
    if settings.repairs_on:
        findings |= _repairs(session, out, settings, source, digests)
    else:
        out.delete(REPAIRS_CSV)
    if source.polarization.check_signs and _has_radial(source):
        write_findings(out.findings, findings)
        findings |= _signs(session, mended if findings else source, row_digests(*digests, *findings.values()))
    write_findings(out.findings, findings)
    if not findings:
        return source, digests
    # A shot that needs nothing keeps its digest, and so do the windows that it is in.
    touched = np.any([values.reshape(len(values), -1).any(axis=1) for values in findings.values()], axis=0)
    return mended, [np.where(touched, row_digests(digests[0], *findings.values()), digests[0]), *digests[1:]]


def _has_radial(source: ShotSource) -> bool:
    """One that does not match the vertical records is for the plan to refuse."""
    return (
        source.radial is not None and StoredSurvey(source.radial).sizes == StoredSurvey(source.survey).sizes
    )


def _repairs(
    session: Session, out: Output, settings: Settings, source: ShotSource, digests: list[np.ndarray]
) -> Rows:
    found, files = _corrections(session, "repairs", source, digests[0])
    if settings.imaging.options.get("source_delay"):
        found = without_delay(found)
    repairs, findings = list_repairs(found, files), {name: found[name] for name in CHANGES}
    if source.radial and _has_radial(source):
        # The radial records share the vertical ones' triggers and sources, but have their own geophones.
        alone = replace(source, survey=source.radial, preprocess=PreprocessOptions.of({}))
        radial, files = _corrections(session, "radial-repairs", alone, digests[1])
        findings["radial_flipped"] = radial["flipped"]
        reversals = (each for each in list_repairs(radial, files) if each.kind == "polarity")
        repairs += [each._replace(evidence=f"radial component: {each.evidence}") for each in reversals]
    if out.read(REPAIRS_CSV) != (text := repairs_csv(repairs)).encode():
        write_table(out, REPAIRS_CSV, [text])
    session.warn(*describe_repairs(repairs, found["source_delay"]))
    return findings


def _corrections(
    session: Session, stage: str, source: ShotSource, digests: np.ndarray
) -> tuple[Rows, np.ndarray]:
    """With the shots' files."""
    survey = StoredSurvey(source.survey)
    job = MeasureJob(source, ShotReader.unfiltered, partial(evidence.measure_shots, time=survey.time))
    measured = measure_all(session, stage, job, digests, evidence.VERSION)
    blank = evidence.blank_evidence(len(digests), survey.sizes["channel"])
    return decide(measured.whole(blank)), survey.values("source_file")


def _signs(session: Session, source: ShotSource, digests: np.ndarray) -> Rows:
    stated = source.polarization.model_dump(include={"vertical_up", "radial_positive"})
    job = MeasureJob(source, ShotReader.components, partial(signs.measure_signs, **stated))
    measured = measure_all(session, "signs", job, digests, (signs.VERSION, stated))
    shape = len(digests), StoredSurvey(source.survey).sizes["channel"]
    found = signs.decide_signs(measured.whole(signs.blank_votes(shape)))
    session.warn(*signs.describe_signs(**found))
    return {"opposite": found["sign"] == signs.OPPOSITE}
