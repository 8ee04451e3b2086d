from dispdask.cli.flags import Out, Running, exit_status
from dispdask.cli.reading import Reading


def ingest(*inputs: str, out: Out, reading: Reading | None = None, running: Running | None = None) -> int:
    """Write field records to a survey store. Repeating the command resumes it.

    Parameters
    ----------
    inputs
        Files, folders or globs; local paths or URLs.
    out
        The store, such as line.zarr or s3://bucket/line.zarr.
    """
    from dispdask.api import run_options
    from dispdask.pipeline.run import ingest_only
    from dispdask.pipeline.settings import load_settings
    from dispdask.storage.arrays import StoredArray
    from dispdask.storage.folder import Folder

    running = running or Running()
    given = (reading or Reading()).given() | running.given() | {"inputs": inputs or None}
    failures = ingest_only(
        load_settings(running.config, given), Folder.at(out), run_options(None, True, running.verify)
    )
    shots, channels, samples = StoredArray(Folder.at(out), "amplitude").shape
    print(f"{out}: {shots} shot(s) of {channels} channels and {samples} samples")
    return exit_status(failures)
