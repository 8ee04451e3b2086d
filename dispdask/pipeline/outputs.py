"""The tables that a run leaves beside its stores."""

import warnings
from collections.abc import Callable

from dispdask.engine.ledger import Ledger, fingerprint
from dispdask.errors import DispdaskWarning
from dispdask.pipeline import corrections
from dispdask.pipeline.results import STORE, open_results
from dispdask.pipeline.status import status
from dispdask.results.exports.tables import curves_csv, vs_csv
from dispdask.storage.arrays import root_attributes
from dispdask.storage.folder import Folder

# In `work`: what the tables showed when a dashboard last wrote them, and the run's stamp that this replaced.
_REFRESHED = "refreshed.json"


def _content_stamp(out: Folder) -> str:
    settings = (out.read("settings.toml") or b"").hex()
    return fingerprint(root_attributes(out / STORE), settings, corrections.listing(out))


def outputs_stamp(out: Folder) -> str:
    """A fingerprint of all that the tables and the report show, and of a dashboard's last rewriting."""
    return fingerprint(_content_stamp(out), (out / "work").read_json(_REFRESHED))


def write_tables(out: Folder) -> None:
    """Write curves.csv and, if there is a section, vs.csv. What became of corrections is a warning."""
    import dask

    results = open_results(out.url)
    for note in results.attrs.get("notes", [])[len(root_attributes(out / STORE).get("notes", [])) :]:
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    # These blocks are small, and a user's cluster need not be able to read the output.
    with dask.config.set(scheduler="synchronous"):
        out.write("curves.csv", curves_csv(results))
        if "vs" in results:
            out.write("vs.csv", vs_csv(results))


def refresh_outputs(out: Folder, write_report: Callable[[Folder], None] | None) -> bool:
    """Bring the tables, and any report, up to date with the corrections, without the run's claim.

    False means that it is to be tried again: a run is alive, or something changed meanwhile.
    """
    work = out / "work"
    if status(out.url)["alive"]:
        return False
    ledger, content = Ledger(work), _content_stamp(out)
    done = [content, ledger.plan().get("outputs")]
    current = work.read_json(_REFRESHED) == done or ledger.is_planned("outputs", outputs_stamp(out))
    # An unfinished run has no tables, and writes them when it is resumed.
    if current or "curves.csv" not in out.names():
        return True
    # From here on, neither a run nor another dashboard takes the files for current.
    work.write_json(_REFRESHED, ["writing", *done])
    write_tables(out)
    if write_report:
        write_report(out)
    settled = _content_stamp(out) == done[0]
    work.write_json(_REFRESHED, done if settled and write_report else ["stale", *done])
    return settled
