"""The tables and the report that a run leaves beside its stores."""

import warnings
from collections.abc import Callable

from dispdask import __version__
from dispdask.engine.session import Session, records_in
from dispdask.errors import DispdaskWarning
from dispdask.pipeline.status import status
from dispdask.results.corrections import files as corrections
from dispdask.results.edited import keep_edits, write_table
from dispdask.results.exports.tables import curves_csv, damping_csv, site_csv, vs_csv
from dispdask.results.output import (
    CURVES_CSV,
    DAMPING_CSV,
    REPAIRS_CSV,
    REPORT,
    SETTINGS,
    SITE_CSV,
    VS_CSV,
    Output,
)
from dispdask.results.store import complete_stages
from dispdask.results.stored import open_results
from dispdask.storage.records import fingerprint
from dispdask.storage.root import root_attributes

WriteReport = Callable[[Output], None]


def _content_stamp(out: Output) -> str:
    """A fingerprint of all that the tables and the report show."""
    return fingerprint(
        __version__,
        root_attributes(out.results),
        out.read(SETTINGS),
        out.read(REPAIRS_CSV),
        corrections.listing(out),
    )


def _has_damping(out: Output) -> bool:
    return "damping_ratio" in root_attributes(out.results).get("arrays", {}).get("curves", ())


def write_outputs(session: Session, out: Output, write_report: WriteReport, last: bool) -> None:
    """Unless they are current. After the `last` work of a command, its cluster is let go."""
    files = {CURVES_CSV, REPORT, *([VS_CSV, SITE_CSV] if "section" in complete_stages(out) else [])}
    files |= {DAMPING_CSV} if _has_damping(out) else set()
    current = session.records("outputs").has(_content_stamp(out)) and files <= set(out.names())
    stage = session.progress.begin("outputs", 1, int(current))
    if not current:
        if last:
            # The rest is the client's work, and a queue's workers cost while they wait.
            session.cluster.close()
        _write(out, write_report)
        stage.done = 1


def mind_edits(out: Output, strict: bool = False) -> None:
    """Before anything that may replace a table. Its warnings are told once, and not kept."""
    for note in keep_edits(out, strict):
        warnings.warn(note, DispdaskWarning, stacklevel=2)


def refresh_outputs(out: Output, write_report: WriteReport | None) -> bool:
    """Bring the tables, and any report, up to date with the corrections, without the run's claim.

    False means that it is to be tried again: a run is alive, or something changed meanwhile.
    """
    if status(out.url)["alive"]:
        return False
    # An unfinished run has no tables, and writes them when it is resumed.
    if records_in(out.work, "outputs").has(_content_stamp(out)) or CURVES_CSV not in out.names():
        return True
    return _write(out, write_report)


def _write(out: Output, write_report: WriteReport | None) -> bool:
    """Whether nothing changed meanwhile. What became of corrections is a warning."""
    import dask

    mind_edits(out)
    records, stamp = records_in(out.work, "outputs"), _content_stamp(out)
    # From here on, neither a run nor a dashboard takes the files for current.
    records.keep_only(())
    results = open_results(out.url)
    for note in results.attrs["notes"][len(root_attributes(out.results).get("notes", [])) :]:
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    # These blocks are small, and a user's cluster need not be able to read the output.
    with dask.config.set(scheduler="synchronous"):
        write_table(out, CURVES_CSV, curves_csv(results))
        for name, text_of in ((VS_CSV, vs_csv), (SITE_CSV, site_csv)):
            if "vs" in results:
                write_table(out, name, text_of(results))
            else:
                out.delete(name)
        if _has_damping(out):
            write_table(out, DAMPING_CSV, damping_csv(results))
        else:
            out.delete(DAMPING_CSV)
    if write_report:
        write_report(out)
    settled = _content_stamp(out) == stamp
    # Another writer may have finished meanwhile, and what it wrote has just been replaced.
    records.keep_only(())
    if settled and write_report:
        records.write(stamp, b"")
    return settled
