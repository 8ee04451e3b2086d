import gc
import tracemalloc

import numpy as np
import pytest

import dispdask as dd
from dispdask.io import content, spool
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.pipeline.stages import ingest
from dispdask.reading.catalog import build_catalog, scan_file
from testbed.writers import gather, save, seg2, segy


def break_reading(monkeypatch, error, times):
    faults, read_bytes = iter(range(times)), content.read_bytes

    def faulty(url, *where):
        if url.endswith("2.sg2") and next(faults, None) is not None:
            raise error
        return read_bytes(url, *where)

    monkeypatch.setattr(content, "read_bytes", faulty)


@pytest.fixture
def field(tmp_path):
    for number in (1, 2, 3):
        save(tmp_path / f"field/{number}.sg2", seg2(gather(number)))
    return tmp_path / "field"


def test_an_outage_during_the_scan_is_waited_for(field, tmp_path, monkeypatch):
    monkeypatch.setattr(ingest, "_FEW_FILES", 0)
    break_reading(monkeypatch, TimeoutError(), 4)
    assert dd.ingest(field, tmp_path / "s.zarr", skip_bad=True).sizes["shot"] == 3


@pytest.mark.filterwarnings("ignore::dispdask.DispdaskWarning")
@pytest.mark.parametrize("error", [FileNotFoundError(), PermissionError()])
def test_a_record_that_could_not_be_fetched_is_not_left_out_for_good(field, tmp_path, monkeypatch, error):
    break_reading(monkeypatch, error, 1)
    assert dd.ingest(field, tmp_path / "s.zarr", skip_bad=True).sizes["shot"] == 2
    assert dd.ingest(field, tmp_path / "s.zarr", skip_bad=True).sizes["shot"] == 3


@pytest.mark.slow
def test_the_catalog_of_a_longer_line_takes_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_HELD_BYTES", 1)
    monkeypatch.setattr(spool, "_READY_BYTES", 0)
    random, peaks, counts = np.random.default_rng(0), [], (20, 300, 900)
    for first, count in zip((0, *counts), counts, strict=False):
        for shot in range(first, count):
            traces, x = random.integers(-99, 99, (48, 16)), 2 * shot + 2 * np.arange(48)
            save(tmp_path / f"{shot}.sgy", segy(traces, code=3, gx=x + 10, sx=2 * shot))
        gc.collect()
        tracemalloc.start()
        listing = find_files([tmp_path], options := ReadOptions())
        catalog = build_catalog((scan_file(file, options) for file in listing.files), listing, options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert catalog.variables(slice(count - 1, count))["source_x"] == 2 * (count - 1)
    assert (peaks[2] - peaks[1]) / 600 < 500
