"""Taking over an output of format version 1. Its stores read as they are, and are rewritten as stages run."""

from dispdask.engine.session import Session
from dispdask.errors import DispdaskError
from dispdask.pipeline.stages.changes import current_digests
from dispdask.results import store, version_one
from dispdask.results.output import Output
from dispdask.storage.root import root_attributes
from dispdask.survey.stored import survey_attributes


def migrate(session: Session, out: Output) -> None:
    root = root_attributes(out.results)
    if not (found := version_one.attributes_of(out, root)):
        return
    # Corrections name the records by a revision of version 1. It holds for as long as their content does.
    if survey := out.imaged_survey():
        try:
            survey_attributes(survey)
            found["revisions"].append(current_digests(session, survey, "ingest").records)
        except DispdaskError:
            found["revisions"].append(None)
    store.annotate(out, **found)
    version_one.forget_work(out)
