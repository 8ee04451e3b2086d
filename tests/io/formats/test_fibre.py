import sys

import numpy as np
import pytest

import dispdask as dd
from testbed import writers
from testbed.noise import read_noise, write_fibre

dascore = pytest.importorskip("dascore")
FILES = ["febus_2.h5", "gdr_1.h5", "sample_tdms_file_v4713.tdms", "silixa_h5_1.hdf5"]


@pytest.mark.parametrize("name", FILES)
def test_interrogators_files_give_dascores_samples(data, name):
    path = data / "fibre" / name
    patch = dascore.spool(path)[0].transpose("distance", "time")
    noise, survey = read_noise(path)[0], writers.read(path)[0]
    np.testing.assert_array_equal(noise, patch.data)
    np.testing.assert_array_equal(survey.amplitude[0], np.nan_to_num(patch.data))
    np.testing.assert_array_equal(noise.time, patch.get_array("time"))
    np.testing.assert_allclose(noise.x, patch.get_array("distance"))


def test_a_fibre_file_is_a_shot(data):
    survey, notes = writers.read(data / "fibre/dispersion_event.h5")
    curves = dd.pick(dd.dispersion_image(survey, frequency=np.arange(12, 50)))
    np.testing.assert_allclose(
        curves.phase_velocity[0, 0].sel(frequency=[20, 30, 40]), [262, 264, 266], rtol=0.02
    )
    assert "put at the first channel" in notes


def test_a_run_of_files_is_read_in_parts_and_a_table_chooses_a_leg(tmp_path):
    samples = np.random.default_rng(0).standard_normal((140, 900), np.float32)
    for first in (0, 300, 600):
        write_fibre(
            tmp_path / "fibre" / f"{first}.h5",
            samples[:, first : first + 300],
            2.0 * np.arange(140),
            first / 100,
        )
    noise, notes = read_noise(tmp_path / "fibre")
    np.testing.assert_array_equal(noise, samples)
    assert len(noise.chunks[0]) == 2 and not notes
    table = writers.save(tmp_path / "leg.csv", "channel,x,y\n9,0,0\n7,0,4\n4,0,10\n")
    np.testing.assert_array_equal(read_noise(tmp_path / "fibre", stations=table)[0], samples[[8, 6, 3]])


@pytest.mark.parametrize("name", ["brady-noise.h5", *FILES[:3]])
def test_a_file_behind_a_url(data, name):
    import fsspec

    fsspec.filesystem("memory").pipe(f"/fibre/{name}", (data / "fibre" / name).read_bytes())
    remote, local = (read_noise(path)[0][:8] for path in (f"memory://fibre/{name}", data / "fibre" / name))
    np.testing.assert_array_equal(remote, local)


def test_a_file_cut_short_and_a_missing_extra_are_named(data, tmp_path, monkeypatch):
    path = writers.save(tmp_path / "cut.h5", (data / "fibre/gdr_1.h5").read_bytes()[:200_000])
    with pytest.raises(dd.InputError, match=r"cut\.h5: .*truncated"):
        dd.read_noise(path)
    monkeypatch.setitem(sys.modules, "dascore", None)
    for read in (dd.read, dd.read_noise):
        with pytest.raises(dd.InputError, match=r'pip install "dispdask\[das\]"'):
            read(data / "fibre/gdr_1.h5")
