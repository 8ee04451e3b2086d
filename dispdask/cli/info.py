"""`dispdask info`: what the records hold, and what looks wrong."""

import warnings
from collections.abc import Iterable
from typing import Annotated, Any

from cyclopts import Parameter

from dispdask.cli.reading import Reading
from dispdask.errors import DispdaskWarning, InputError


def info(
    inputs: Annotated[list[str] | None, Parameter(name="input", negative=())] = None,
    /,
    *,
    noise: Annotated[list[str] | None, Parameter(negative=())] = None,
    stations: Annotated[list[str] | None, Parameter(negative=(), allow_leading_hyphen=True)] = None,
    reading: Reading | None = None,
    geometry_template: str | None = None,
) -> None:
    """Show what was read from the records, a row a shot, and warn of what looks wrong.

    Parameters
    ----------
    inputs
        Files, folders, globs or a survey store; local paths or URLs.
    noise
        Continuous records: show their stations, spans and gaps, and the wavelengths that they resolve.
    stations
        The table of positions for each --noise: station (or file), x, y; or station, lon, lat.
    geometry_template
        Write the headers' geometry to this new CSV file, to correct and give back with --geometry.
    """
    from dispdask.io.settings import ReadOptions
    from dispdask.reading.overview import overview, write_template

    options = ReadOptions.of(reading.given() if reading else {})
    if noise or stations:
        _show_noise(noise or [], stations or [], options)
        if not inputs:
            return
    seen = overview(inputs or [], options)
    _print_table(seen.headings, seen.rows)
    print(seen.summary)
    for line in seen.skipped:
        print(f"skipped {line}")
    print(end="", flush=True)
    for note in seen.notes:
        warnings.warn(note, DispdaskWarning, stacklevel=1)
    if geometry_template is not None:
        write_template(seen, geometry_template)
        print(f"Wrote {geometry_template}. Correct it, and give it with --geometry.")
    elif seen.problem:
        raise InputError(seen.problem)


def _show_noise(noise: list[str], stations: list[str], options: Any) -> None:
    from dispdask.noise.plan import described, plan_of
    from dispdask.noise.settings import NoiseOptions, in_step
    from dispdask.reading.continuous.catalog import open_recording
    from dispdask.reading.continuous.overview import HEADINGS, station_rows

    for url, table in in_step(noise, stations):
        recording = open_recording([url], table, options)
        _print_table(HEADINGS, station_rows(recording))
        for line in recording.skipped:
            print(f"skipped {line}")
        print(end="", flush=True)
        for note in recording.notes:
            warnings.warn(note, DispdaskWarning, stacklevel=1)
        print(described(plan_of(recording, NoiseOptions.of({}))))


def _print_table(headings: Iterable[str], rows: list[list[str]]) -> None:
    """Plain columns: a name is never cut, wrapped or taken for markup, however narrow the terminal."""
    from rich.cells import cell_len

    lines = [list(headings), *rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print(name + " " * (widths[0] - cell_len(name)), *padded, sep="  ")
