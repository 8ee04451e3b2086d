"""Writes output.zip. Run it in a checkout of commit 5e4b65c, the release of format version 1.

PYTHONPATH=. python write.py output.zip
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from dispdask.pipeline.results import StoredResults
from dispdask.survey.folder import Folder
from tests.io.writers import seg2

import dispdask as dd
from dispdask.pipeline import corrections_edits as edits

target = Path(sys.argv[1]).resolve()
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    Path("field").mkdir()
    x, earth = 12.0 + 2 * np.arange(21), dd.synthetic.earth([4], [160, 300])
    for number, source in enumerate((2.0, 62.0)):
        shot = dd.synthetic.layered_survey(earth, receiver_x=x, source_x=source, samples=500, noise=0.05)
        traces = shot.amplitude.values[0]
        Path(f"field/{number}.sg2").write_bytes(
            seg2(2000 * traces / np.abs(traces).max(), x=x, source=source)
        )
    settings = {"method": "phase-shift", "fmin": 14, "fmax": 50, "df": 2, "vmin": 100, "vmax": 400, "nv": 50}
    settings |= {"window": 24, "step": 8, "invert": True, "inversion": {"smoothing": 12.0}}
    dd.run("field", "out", **settings)
    stored = StoredResults(Folder.at("out"))
    rows = np.flatnonzero((stored.frequency >= 30) & (stored.frequency <= 34))
    stored.overlay.save(1, (edits.deletion(stored.window(1), (0 * rows, rows)),))
    results = dd.run("field", "out", **settings)
    np.savez_compressed(
        "opened.npz",
        **{n: v.values.astype(str if v.dtype == object else v.dtype) for n, v in results.variables.items()},
    )
    # What names this machine, or is large, goes.
    shutil.rmtree("out/work/claims")
    Path("out/report.html").write_text("")
    text = Path("out/settings.toml").read_text()
    Path("out/settings.toml").write_text(text.replace(os.path.realpath(folder), ".."))
    shutil.make_archive(str(target.with_suffix("")), "zip")
