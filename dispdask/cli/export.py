from typing import Annotated

from cyclopts import Parameter


def export(out: str, /, *, format: str, folder: Annotated[str, Parameter(name=["-o", "--out"])]) -> None:
    """Write a run's curves or its section for other programs.

    Parameters
    ----------
    out
        The output folder of a run.
    format
        dinver (Geopsy 3), dinver2, swprepost, swprocess, surf96, pvc, or netcdf for the section.
    folder
        Where to write.
    """
    from dispdask import api

    print(f"{len(api.export(out, format, folder))} file(s) written to {folder}")
