"""Finding dead, clipped and reversed channels. Nothing is changed."""

import numpy as np
import xarray as xr

from dispdask.kernels.conditioning import clipped_traces, reversed_traces
from dispdask.survey.schema import as_survey

FAULTS = ("dead", "clipped", "reversed")


def faults_of(
    amplitude: np.ndarray, receiver_x: np.ndarray, source_x: np.ndarray, live: np.ndarray, line: np.ndarray
) -> np.ndarray:
    """(shot, channel, fault) flags for (shot, channel, time) traces, in the order of FAULTS."""
    flags = np.zeros((*live.shape, len(FAULTS)), bool)
    flags[..., 0] = ~live & np.isfinite(receiver_x)
    for shot, traces in enumerate(amplitude):
        flags[shot, :, 1] = live[shot] & clipped_traces(traces)
        for number in np.unique(line[shot]):
            own = live[shot] & (line[shot] == number)
            flags[shot, :, 2] |= reversed_traces(traces, receiver_x[shot], source_x[shot], own)
    return flags


def check_channels(survey: xr.Dataset) -> xr.Dataset:
    """Find the traces that are dead, clipped or of reversed polarity.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.

    Returns
    -------
    xarray.Dataset
        The flags `dead`, `clipped` and `reversed`, over (shot, channel).

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> survey["live"][0, 3] = False
    >>> np.flatnonzero(dd.check_channels(survey).dead).tolist()
    [3]
    """
    survey = as_survey(survey)
    flags = xr.apply_ufunc(
        faults_of,
        survey.amplitude,
        survey.receiver_x + survey.offset_correction,
        *(survey[name] for name in ("source_x", "live", "receiver_line")),
        input_core_dims=[["channel", "time"], ["channel"], [], ["channel"], ["channel"]],
        output_core_dims=[["channel", "fault"]],
        dask="parallelized",
        output_dtypes=[bool],
        dask_gufunc_kwargs={"output_sizes": {"fault": len(FAULTS)}, "allow_rechunk": True},
    )
    return xr.Dataset(
        {
            name: flags[..., index].drop_attrs(deep=False).assign_attrs(units="1")
            for index, name in enumerate(FAULTS)
        }
    )


def count_faults(flags: np.ndarray) -> dict[str, int]:
    """How many shots have each fault on each channel, keyed "fault channel", with channels counted from 1."""
    counts = flags.sum(axis=0)
    return {
        f"{FAULTS[fault]} {channel + 1}": int(counts[channel, fault])
        for channel, fault in np.argwhere(counts)
    }


def describe_faults(counts: dict[str, int], shots: int) -> list[str]:
    """One line a kind of fault, naming the channels that have it most often."""
    remedies = {
        "dead": "They are left out.",
        "clipped": "They are used; windows.min_offset or preprocess.exclude_channels leaves them out.",
        "reversed": "They are used as recorded; preprocess.reverse_channels flips them.",
    }
    lines = []
    for fault in FAULTS:
        found = sorted((-n, int(key.split()[1])) for key, n in counts.items() if key.startswith(fault))
        if found:
            named = ", ".join(f"{channel} in {-n}" for n, channel in found[:8])
            more = f", and {len(found) - 8} more channels" if len(found) > 8 else ""
            total = -sum(n for n, _ in found)
            lines.append(
                f"{total} trace(s) look {fault}: channel {named} of {shots} shot(s){more}. {remedies[fault]}"
            )
    return lines
