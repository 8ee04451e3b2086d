"""The tables that a run leaves beside its stores."""

from dispdask.io.exports_csv import curves_csv, vs_csv
from dispdask.pipeline.ledger import fingerprint
from dispdask.pipeline.results import STORE, open_results
from dispdask.survey.arrays import root_attributes
from dispdask.survey.folder import Folder


def outputs_stamp(out: Folder) -> str:
    """A fingerprint of all that the tables and the report show."""
    return fingerprint(root_attributes(out / STORE), (out.read("settings.toml") or b"").hex())


def write_tables(out: Folder) -> None:
    """Write curves.csv and, if there is a section, vs.csv."""
    import dask

    results = open_results(out.url)
    # These blocks are small, and a user's cluster need not be able to read the output.
    with dask.config.set(scheduler="synchronous"):
        out.write("curves.csv", curves_csv(results))
        if "vs" in results:
            out.write("vs.csv", vs_csv(results))
