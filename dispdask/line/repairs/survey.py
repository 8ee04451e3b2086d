"""The public `repair`: a survey in, the mended survey out."""

from functools import partial
from typing import Any

import xarray as xr

from dispdask.line.repairs.corrections import CORRECTIONS, corrected, decide
from dispdask.line.repairs.evidence import READS, measure_shots
from dispdask.methods.survey_wide import decided
from dispdask.survey.schema import as_survey, sample_interval


def repair(survey: xr.Dataset) -> xr.Dataset:
    """Mend reversed channels, mistimed triggers and misplaced sources, where the line shows them clearly.

    `window_images` and `run` do this themselves with `window="auto"`.

    Parameters
    ----------
    survey
        The shots, which are not changed. A Dask-backed survey gives a lazy result.

    Returns
    -------
    xarray.Dataset
        The survey with signs, `start_time` and `source_x` mended, and with no `live` trace in a shot that
        cannot be. Further variables say what was done: `flipped` (shot, channel); `trigger_error` (s), by
        which a shot's waves came late; `source_error` (m), added to its position; `set_aside`, which is 1
        for a record with no wave and 2 for a source that cannot be placed; and `source_delay` (s), by which
        the source peaks after a sound trigger.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> survey["amplitude"][0, 6] *= -1
    >>> np.flatnonzero(dd.repair(survey).flipped).tolist()
    [6]
    """
    survey = as_survey(survey)
    found = find_corrections(survey)
    said = {name: (variable.dims, found[name], variable.attrs) for name, variable in CORRECTIONS.items()}
    return corrected(survey, found).assign(said)


def find_corrections(survey: xr.Dataset) -> dict[str, Any]:
    """The variables of CORRECTIONS, which are lazy if the survey is."""
    sample_interval(survey)
    measure = partial(measure_shots, time=survey.variables["time"].values)
    return decided(measure, decide, {name: survey.variables[name].data for name in READS}, CORRECTIONS)
