"""Finding dead, clipped and reversed channels. Nothing is changed."""

import numpy as np
import xarray as xr

from dispdask.kernels.conditioning import clipped_traces
from dispdask.kernels.polarity import reversed_traces
from dispdask.survey.schema import as_survey

FAULTS = ("dead", "clipped", "reversed")


def in_line_order(x: np.ndarray, line: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """A shot's usable channels on each line, by position."""
    channels = np.flatnonzero(usable & np.isfinite(x))
    channels = channels[np.lexsort((x[channels], line[channels]))]
    return np.split(channels, np.flatnonzero(np.diff(line[channels])) + 1)


def faults_of(
    amplitude: np.ndarray, receiver_x: np.ndarray, source_x: np.ndarray, live: np.ndarray, line: np.ndarray
) -> np.ndarray:
    """(shot, channel, fault) flags for (shot, channel, time) traces, in the order of FAULTS."""
    flags = np.zeros((*live.shape, len(FAULTS)), bool)
    flags[..., 0] = ~live & np.isfinite(receiver_x)
    offset = receiver_x - source_x[:, None]
    for shot, traces in enumerate(amplitude):
        flags[shot, :, 1] = live[shot] & clipped_traces(traces)
        for channels in in_line_order(receiver_x[shot], line[shot], live[shot] & np.isfinite(offset[shot])):
            flags[shot, channels, 2] = reversed_traces(traces[channels], offset[shot, channels])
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
        "reversed": "They are stored as recorded. Repairs (--repairs, or --window auto) flip those that "
        "nearby shots confirm; without repairs, preprocess.reverse_channels does.",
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
