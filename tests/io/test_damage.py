import gzip
import io
import struct
import subprocess
import sys
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest

import dispdask as dd
from testbed.writers import X, gather, read, save, seg2, segy, stream, su, text, workbook

TRACES = gather(samples=80)[:4]
TABLE = "Line 1\nfile;channel;source_x;receiver_x\n" + "".join(
    f"a.dat;{i};0,5;{2 * i},0\n" for i in range(1, 5)
)


def _npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


VALID = {
    "SEG-2": seg2(TRACES, x=X[:4], DELAY=-0.01, DESCALING_FACTOR=0.5, head={"UNITS": "FEET"}),
    "20-bit SEG-2": seg2(TRACES, x=[f"{x} {x} 1" for x in X[:4]], source="0 0 1", order=">", code=3),
    "gzip": gzip.compress(seg2(TRACES, x=X[:4]), mtime=0),
    "SEG-Y": segy(np.vstack([TRACES, -TRACES]), code=3, fldr=np.repeat([1, 2], 4), binary=[(3501, "B", 2)]),
    "SU": su(TRACES, offset=X[:4], gy=X[:4]),
    "text": ("time,a,b,c,d\n" + text(TRACES, ",", np.arange(80) / 1000)).encode(),
    "npy": _npy(TRACES[:, :20]),
    "table": TABLE.encode(),
    "topography": b"x (m), z (m)\n0, 1.5\n10, 2.5\n20, 2.0\n",
}


def damaged(data, random):
    data = bytearray(data)
    start = 3200 if data.startswith(VALID["SEG-Y"][:9]) else 0
    for _ in range(random.integers(1, 6)):
        at = int(random.integers(start, len(data) if random.random() < 0.5 else min(len(data), start + 650)))
        patch = [
            random.bytes(1),
            random.bytes(4),
            b"\xff" * 4,
            bytes(4),
            b"\x7f\xff",
            b"9e99",
            b"-",
            b",",
            b"\n",
        ]
        choice = patch[random.integers(len(patch))]
        data[at : at + len(choice) * (random.random() < 0.9)] = choice
    return bytes(data[: random.integers(len(data))] if random.random() < 0.25 else data)


@pytest.mark.parametrize("kind", VALID)
def test_damage_gives_a_result_or_our_own_error(tmp_path, kind, trials=80):
    random, outcomes = np.random.default_rng(7), set()
    record = save(tmp_path / "a.dat", VALID["SEG-2"])
    tracemalloc.start()
    try:
        for trial in range(trials):
            path = save(tmp_path / "damaged", damaged(VALID[kind], random))
            options = {"skip_bad": trial % 2 == 0}
            if kind in ("table", "topography"):
                path, options["geometry" if kind == "table" else kind] = record, path
            elif kind in ("text", "npy") or trial % 3 == 0:
                options |= {"dx": 2, "x1": 10, "dt": 0.001 if kind == "npy" else None}
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("ignore", dd.DispdaskWarning)
                try:
                    survey = dd.read(path, **options)
                except dd.InputError as error:
                    assert "\n" not in str(error)
                    outcomes.add("error")
                else:
                    assert np.isfinite(survey.amplitude.values).all()
                    assert np.isfinite(survey.source_x.values).all()
                    outcomes.add("result")
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert "error" in outcomes


@pytest.mark.parametrize("kind", ["SEG-2", "SEG-Y", "SU"])
def test_a_file_that_ends_mid_trace_offers_its_whole_traces(tmp_path, kind):
    path = save(tmp_path / "a.dat", {"SEG-2": seg2, "SEG-Y": segy, "SU": su}[kind](gather())[:-2500])
    with pytest.raises(dd.InputError, match=r"a\.dat: .*truncated.*--skip-bad.*10 whole traces"):
        dd.read(path)
    survey, notes = read(path, skip_bad=True)
    assert np.array_equal(survey.amplitude[0], gather()[:10])
    assert "10 whole traces" in notes


@pytest.mark.filterwarnings("ignore")
def test_truncated_files_of_other_libraries_formats(tmp_path):
    stream(TRACES[:1]).write(str(tmp_path / "a.sac"), "SAC")
    stream(gather()).write(tmp_path / "a.mseed", "MSEED")
    workbook(tmp_path / "a.xlsx", TRACES.T)
    save(tmp_path / "a.gz", VALID["gzip"])
    for path in list(tmp_path.iterdir()):
        with pytest.raises(dd.InputError, match=f"{path.name}: .*(truncated|cut short)"):
            dd.read(save(path, path.read_bytes()[:-100]), dx=2, x1=10, dt=0.001)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_absurd_claims_are_refused_under_a_memory_cap(tmp_path):
    claim = bytearray(VALID["SEG-2"])
    struct.pack_into("<II", claim, struct.unpack_from("<I", claim, 32)[0] + 4, 0, 4_000_000_000)
    save(tmp_path / "billions.sg2", bytes(claim))
    save(tmp_path / "billions.sgy", segy(TRACES, binary=[(3501, "B", 2), (3269, "I", 4_000_000_000)]))
    save(tmp_path / "billions.npy", VALID["npy"].replace(b"(4, 20), }         ", b"(4, 20000000000), }"))
    save(tmp_path / "late.sg2", seg2(TRACES, x=X[:4], DELAY=[0, 0, 0, 3000], SAMPLE_INTERVAL=1e-6))
    save(tmp_path / "endless.gz", VALID["gzip"] + gzip.compress(bytes(2**22)) * 1000)
    with zipfile.ZipFile(tmp_path / "endless.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 2**23)
    script = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
from dispdask.cli.main import main
print([main(["info", path]) for path in sys.argv[1:]])
"""
    paths = sorted(tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines()[-1] == str([2] * len(paths)), done.stderr
    for path, line in zip(paths, done.stderr.splitlines(), strict=True):
        assert path.name in line
        assert "limit" in line or "claims" in line


def test_a_segy_file_of_headers_alone(tmp_path):
    with pytest.raises(dd.InputError, match="no whole trace"):
        dd.read(save(tmp_path / "a.sgy", segy(TRACES, binary=[(3501, "B", 1), (3505, "h", 7)])[:3700]))
