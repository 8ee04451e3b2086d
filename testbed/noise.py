"""Continuous records written to files, and the ground under them."""

import warnings

import numpy as np

import dispdask as dd

GROUND = dd.synthetic.earth([5, 15, 30], [150, 230, 380, 700])
RING = np.append(0, 25 * np.exp(2j * np.pi * np.arange(8) / 8))
START = np.datetime64("2024-01-01T00:00:00", "ns")


def write_station(path, samples, station, start=0.0, dt=0.01, channel="DPZ", **options):
    """As miniSEED or SAC, by the suffix. `start` is in seconds after START."""
    import obspy

    header = {"network": "XX", "station": station, "channel": channel, "delta": dt}
    trace = obspy.Trace(np.asarray(samples), header | {"starttime": obspy.UTCDateTime(str(START)) + start})
    path.parent.mkdir(parents=True, exist_ok=True)
    trace.write(str(path), format="SAC" if path.suffix == ".sac" else "MSEED", **options)
    return path


def write_table(path, names, x, y):
    rows = [f"{name},{east:.6f},{north:.6f}" for name, east, north in zip(names, x, y, strict=True)]
    path.write_text("\n".join(["station,x,y", *rows]) + "\n")
    return path


def write_nodes(folder, noise, part=""):
    """A miniSEED file a station, and a table beside the folder, which is returned."""
    start, second = (noise.time.values[:2] - START) / np.timedelta64(1, "s")
    for name, samples in zip(noise.station.values, noise.values, strict=True):
        write_station(folder / f"{name}{part}.mseed", samples, name, start, round(second - start, 6))
    return write_table(folder.with_suffix(".csv"), noise.station.values, noise.x.values, noise.y.values)


def write_fibre(path, samples, distance, start=0.0, dt=0.01):
    """(channel, time) samples in DASCore's own format."""
    import dascore

    step = np.timedelta64(round(dt * 1e9), "ns")
    time = START + np.timedelta64(round(start * 1e9), "ns") + step * np.arange(samples.shape[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    patch = dascore.Patch(samples, {"distance": distance, "time": time}, dims=("distance", "time"))
    patch.io.write(path, "dasdae")
    return path


def read_noise(*inputs, **options):
    """The record, and its warnings as one string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        noise = dd.read_noise(*inputs, **options)
    return noise, "\n".join(str(w.message) for w in caught if w.category is dd.DispdaskWarning)


def errors(curve, truth=GROUND):
    """Relative, of the picks of one position's mode 0, against an earth or a table of Hz and m/s."""
    picked = curve.phase_velocity.sel(mode=0).squeeze().dropna("frequency")
    f = picked.frequency.values
    if isinstance(truth, np.ndarray):
        return picked / np.interp(np.log(f), np.log(truth[:, 0]), truth[:, 1]) - 1
    return picked / dd.synthetic.dispersion_curve(truth, f).values - 1


def published(data):
    return np.loadtxt(data / "reference/wghs_published.csv", delimiter=",", skiprows=1)
