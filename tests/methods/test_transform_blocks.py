"""Every transform is lazy on lazy input, independent of its blocks, and can be written to Zarr."""

import os
import shutil
import tracemalloc
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.methods import transform_blocks
from dispdask.synthetics.ricker import ricker_curve, ricker_gather

F = np.array([9.0, 21.5, 30.0, 44.0, 61.0])
UNUSED = ("shot_time", "offset_correction")
K, U = np.linspace(0, 0.2, 40), np.geomspace(200, 1500, 7)


def slant_fk(survey, **chunk):
    return dd.slant_fk(survey, frequency=F, wavenumber=K, **chunk)


def volume(survey, **chunk):
    blocks = {"group_velocity_chunk": 3} if chunk else {}
    return dd.slant_fk_volume(survey, frequency=F, wavenumber=K, group_velocity=U, **chunk, **blocks)


def cross(survey, **chunk):
    first, second = survey.isel(channel=slice(0, -1)), survey.isel(channel=slice(1, None))
    return dd.cross_s_transform(first, second, frequency=F, align=True, **chunk)


def inverse(survey, **chunk):
    return dd.inverse_s_transform(dd.s_transform(survey, **dict.fromkeys(chunk, 30)))


CALLS = {
    **{
        name: partial(getattr(dd, name), frequency=F)
        for name in ("s_transform", "time_delay", "instantaneous_frequency", "reassigned_s_transform")
    },
    "cross": cross,
    "inverse": inverse,
    "rcst": partial(dd.rcst, frequency=F, slowness=np.linspace(0.003, -0.003, 50), pairs=2, whiten=True),
    "polarization": lambda s, **_: dd.polarization_filter(s, s.assign(amplitude=s.amplitude.roll(time=2)))[1],
    "volume": volume,
    "slant_fk": slant_fk,
    "group": partial(dd.group_velocity_image, frequency=F, group_velocity=U),
    "trajectory": lambda s, **chunk: dd.phase_trajectory(slant_fk(s, **chunk), frequency=30, velocity=630),
    "agreement": lambda s, **chunk: dd.trajectory_agreement(slant_fk(s, **chunk), ricker_curve(F)),
    **{
        f"{method} image": partial(dd.dispersion_image, method=method, frequency=F, velocity=U)
        for method in ("rcst", "fk", "slant-stack", "fdbf")
    },
}


@pytest.fixture(scope="module")
def survey():
    """An end-on shot with a dead trace, a shot inside the spread, and a dead shot."""
    gather = ricker_gather(modes=2, noise=0.1).isel(time=slice(0, 2560, 16), channel=slice(12))
    traces = gather.amplitude.values * np.array([1, 1, 0])[:, None, None]
    traces[0, 4] = 0
    x, start = gather.receiver_x.values, 0.001 * np.arange(12)
    return dd.from_numpy(
        traces, dt=float(gather.time[1]), receiver_x=x, source_x=[0, 32, 0], start_time=start
    )


def refuse(*args, **kwargs):
    raise AssertionError("computed while building")


@pytest.mark.parametrize("name", CALLS)
def test_lazy_blocks_written_to_zarr_equal_one_block(survey, name, tmp_path):
    with dask.config.set(scheduler=refuse):
        lazy = CALLS[name](survey.chunk(shot=2, channel=7, time=100), frequency_chunk=2)
    whole = CALLS[name](survey)
    if isinstance(lazy, xr.DataArray):
        lazy, whole = lazy.to_dataset(), whole.to_dataset()
    assert all("units" in v.attrs for v in lazy.variables.values() if v.dtype.kind != "M")
    lazy = lazy.drop_vars(["source_file", "component", "source_z", "receiver_z"], errors="ignore")
    lazy = lazy.drop_vars([key for key in lazy.data_vars if "_map_" in key or key in UNUSED])
    assert all(variable.chunks for variable in lazy.data_vars.values())
    with dask.config.set(scheduler="synchronous"):
        lazy.to_zarr(tmp_path / "result.zarr", consolidated=False)
        stored = xr.open_zarr(tmp_path / "result.zarr", consolidated=False, chunks=None)
        for key in lazy.data_vars:
            scale = float(abs(whole[key]).max())
            assert scale > 0
            np.testing.assert_allclose(stored[key], whole[key], atol=2e-3 * scale)


def test_the_lazy_rcst_holds_few_of_its_pairs_at_once(survey, monkeypatch):
    options = {"frequency": np.arange(10.0, 50), "slowness": np.linspace(0, 0.003, 500), "pairs": 11}
    whole = dd.rcst(survey, **options)
    one_pair, pairs = 4 * 40 * 500, 66
    monkeypatch.setattr(transform_blocks, "BLOCK_BYTES", 5 * one_pair)
    np.testing.assert_allclose(dd.rcst(survey, **options), whole, atol=1e-5)
    np.testing.assert_allclose(dd.rcst(survey.chunk(), **options).compute(scheduler="sync"), whole, atol=1e-5)

    lazy = dd.rcst(survey.isel(shot=[0]).chunk(), **options)
    tracemalloc.start()
    lazy.compute(scheduler="sync")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pairs * one_pair / 2


def test_only_a_large_double_correction_is_blocked_by_correction(survey):
    def tasks(survey, **blocks):
        return len(dd.double_correction(survey.chunk(), frequency=F, **blocks).magnitude.data.dask)

    long = dd.from_numpy(np.ones((48, 8000)), dt=0.001, receiver_x=np.arange(48), source_x=-5)
    assert tasks(survey) == tasks(survey, correction_blocks=1)
    assert tasks(long, delay_step=1e-4) > tasks(long, delay_step=1e-4, correction_blocks=2)


@pytest.mark.slow
def test_a_volume_five_times_the_workers_memory_is_reduced_and_written(tmp_path):
    from distributed import Client, LocalCluster

    limit, gather = 600_000_000, dd.synthetic.three_layer_gather()
    axes = {"wavenumber": np.linspace(0, 0.2, 4000), "group_velocity": np.geomspace(100, 2000, 1280)}
    f = np.linspace(15, 55, 300)
    volume = dd.slant_fk_volume(gather, frequency=f, source_delay=1 / 30, **axes)
    assert volume.nbytes > 5 * 2 * limit
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=limit, **local) as cluster,
        Client(cluster) as client,
    ):
        before = client.run(os.getpid)
        strongest = volume.max("group_velocity").compute()
        # Packing 6 GB would take minutes, and holds no more in memory.
        plain = {volume.name: {"compressors": None}}
        volume.to_zarr(tmp_path / "volume.zarr", consolidated=False, encoding=plain)
        assert client.run(os.getpid) == before
    stored = xr.open_zarr(tmp_path / "volume.zarr", consolidated=False, chunks=None)[volume.name]
    for row in (0, 150, 299):
        np.testing.assert_allclose(stored[:, :, row].max("group_velocity"), strongest[:, row], rtol=1e-5)
    shutil.rmtree(tmp_path / "volume.zarr")
    truth = dd.synthetic.dispersion_curve(dd.synthetic.three_layer_earth(), f)
    assert abs(f / strongest.idxmax("wavenumber") / truth - 1).median() < 0.01
