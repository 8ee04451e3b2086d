"""The flags and the closing lines that the commands which compute share."""

import sys
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter

Switch = Annotated[bool, Parameter(negative=())]
Out = Annotated[str, Parameter(name=["-o", "--out"])]
_FAILURES_SHOWN = 50


@Parameter(name="*", group="Running")
@dataclass(kw_only=True)
class Running:
    workers: int | None = None
    """Worker processes on this machine. By default one a core, or threads for a small job."""
    scheduler: str | None = None
    """The address of a running Dask scheduler, such as tcp://host:8786."""
    config: str | None = None
    """A TOML file of settings. Flags override it."""
    verify: Switch = False
    """First read every stored chunk, and recompute the damaged ones."""

    def given(self) -> dict[str, Any]:
        return {"workers": self.workers, "scheduler": self.scheduler}


@Parameter(name="*", group="Inversion")
@dataclass(kw_only=True)
class Inverting:
    water_table: float | None = None
    """Depth (m) of the water table. Without it, the errors take in any depth."""
    boreholes: str | None = None
    """A table of depths to rock or of Vs logs. They constrain the section, and are drawn on it."""
    bedrock_vs: float | None = None
    """Vs (m/s) at which bedrock begins. By default, bedrock is a sharp rise of Vs."""
    scheme: str | None = None
    """line inverts each line as one, as --window auto does by default; windows inverts each window alone."""


def exit_status(failures: list[dict[str, str]]) -> int:
    """List what was set aside."""
    for failure in failures[:_FAILURES_SHOWN]:
        print(f"failed: {failure['item']} ({failure['stage']}): {failure['cause']}", file=sys.stderr)
    if len(failures) > _FAILURES_SHOWN:
        print(
            f"failed: {len(failures) - _FAILURES_SHOWN} more, listed in the store's attributes",
            file=sys.stderr,
        )
    return 3 if failures else 0


def print_summary(out: str) -> None:
    from collections import Counter

    import numpy as np

    from dispdask.results.output import CURVES_CSV, REPORT, SITE_CSV, VS_CSV, Output
    from dispdask.results.stored import StoredResults

    results, folder = StoredResults(Output.at(out)), out.rstrip("/")
    names = {"verdict", "reason", "fitted"} & results.variables.keys()
    rows = results.rows(np.arange(results.position.size), names)
    verdicts = Counter(rows["verdict"].values.tolist())
    counts = ", ".join(
        f"{verdicts[name]} {name}" for name in ("good", "doubtful", "unusable") if verdicts[name]
    )
    lines = f" on {np.unique(results.line).size} lines" if np.ptp(results.line) else ""
    print(f"{results.position.size} window(s){lines}: {counts}. Curves: {folder}/{CURVES_CSV}")
    if set(verdicts) == {"unusable"}:
        ((reason, _),) = Counter(rows["reason"].values.tolist()).most_common(1)
        print(f"No curve came out: {reason}. The report shows the gathers and the images.")
    if "fitted" in rows:
        print(f"{int(rows['fitted'].sum())} fitted. Section: {folder}/{VS_CSV}")
        print(f"Bedrock, Vs30 and site class: {folder}/{SITE_CSV}")
    print(f"Report: {folder}/{REPORT}", flush=True)
