from typing import Annotated

from cyclopts import Parameter


def export(out: str, /, *, format: str, folder: Annotated[str, Parameter(name=["-o", "--out"])]) -> None:
    """Write a run's curves, section, site table or figures for other programs.

    Parameters
    ----------
    out
        The output folder of a run.
    format
        Curves: dinver (Geopsy 3), dinver2, swprepost, swprocess, surf96, pvc. The section: netcdf, vtk, grid.
        The site table: gpkg, geojson. Figures to scale: svg, pdf.
    folder
        Where to write.
    """
    from dispdask import api

    print(f"{len(api.export(out, format, folder))} file(s) written to {folder}")
