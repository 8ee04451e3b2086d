"""Writes output.zip. Run it in a checkout of commit e003529, a release of format version 2.

PYTHONPATH=. python write.py output.zip
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import dispdask as dd
from dispdask.results.corrections import edits
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from testbed.writers import seg2

target = Path(sys.argv[1]).resolve()
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    Path("field").mkdir()
    x, earth = 12.0 + 2 * np.arange(30), dd.synthetic.earth([4], [160, 300])
    for number, source in enumerate(np.arange(5.0, 80, 8)):
        shot = dd.synthetic.layered_survey(earth, receiver_x=x, source_x=source, samples=300, noise=0.05)
        traces = shot.amplitude.values[0]
        Path(f"field/{number}.sg2").write_bytes(
            seg2(2000 * traces / np.abs(traces).max(), x=x, source=source)
        )
    settings = {"fmin": 14, "fmax": 50, "df": 2, "vmin": 100, "vmax": 400, "nv": 40}
    settings |= {"window": "auto", "step": 12, "invert": True}
    dd.run("field", "out", **settings)
    stored = StoredResults(Output.at("out"))
    rows = np.flatnonzero((stored.frequency >= 30) & (stored.frequency <= 34))
    stored.overlay.save(1, (edits.deletion(stored.window(1), (0 * rows, rows)),))
    results = dd.run("field", "out", **settings)
    np.savez_compressed(
        "opened.npz",
        **{n: v.values.astype(str if v.dtype == object else v.dtype) for n, v in results.variables.items()},
    )
    # What names this machine, or is large, goes.
    shutil.rmtree("out/work")
    shutil.rmtree("field")
    Path("out/report.html").write_text("")
    text = Path("out/settings.toml").read_text()
    Path("out/settings.toml").write_text(text.replace(os.path.realpath(folder), ".."))
    shutil.make_archive(str(target.with_suffix("")), "zip")
