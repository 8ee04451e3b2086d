"""`dispdask info`: what the records hold, and what looks wrong."""

import warnings
from collections.abc import Iterable
from typing import Annotated

from cyclopts import Parameter

from dispdask.cli.reading import Reading
from dispdask.errors import DispdaskWarning, InputError


def info(
    inputs: Annotated[list[str], Parameter(name="input")],
    /,
    *,
    reading: Reading | None = None,
    geometry_template: str | None = None,
) -> None:
    """Show what was read from the records, a row a shot, and warn of what looks wrong.

    Parameters
    ----------
    inputs
        Files, folders, globs or a survey store; local paths or URLs.
    geometry_template
        Write the headers' geometry to this new CSV file, to correct and give back with --geometry.
    """
    from dispdask.io.settings import ReadOptions
    from dispdask.reading.overview import overview, write_template

    options = ReadOptions.of(reading.given() if reading else {})
    seen = overview(inputs, options)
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


def _print_table(headings: Iterable[str], rows: list[list[str]]) -> None:
    """Plain columns: a name is never cut, wrapped or taken for markup, however narrow the terminal."""
    from rich.cells import cell_len

    lines = [list(headings), *rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print(name + " " * (widths[0] - cell_len(name)), *padded, sep="  ")
