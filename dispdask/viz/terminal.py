"""A run's progress in a terminal: bars where there is one, and plain lines in a log."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from dispdask.engine.progress import Progress

_LOG_EVERY = 10.0  # s


def remaining(stage: dict[str, Any]) -> str:
    if stage["done"] + stage["failed"] >= stage["total"]:
        return "done earlier" if stage["resumed"] == stage["total"] else "done"
    if stage["remaining_s"] is None:
        return "time remaining unknown"
    return f"{stage['rate']:.3g}/s, {timedelta(seconds=round(stage['remaining_s']))} remaining"


def stage_line(stage: dict[str, Any]) -> str:
    failed = f", {stage['failed']} failed" if stage["failed"] else ""
    return f"{stage['name']}: {stage['done']}/{stage['total']}{failed}, {remaining(stage)}"


@contextmanager
def show_progress(progress: Progress) -> Iterator[None]:
    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        with Live(console=console, get_renderable=lambda: _bars(progress.snapshot()), refresh_per_second=4):
            yield
        return
    stop = threading.Event()
    logger = threading.Thread(target=_log, args=(progress, console, stop), daemon=True)
    logger.start()
    try:
        yield
    finally:
        stop.set()
        logger.join()


def _bars(snapshot: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 2))
    for stage in snapshot["stages"]:
        bar = ProgressBar(stage["total"], stage["done"] + stage["failed"], width=30)
        failed = f"{stage['failed']} failed" if stage["failed"] else ""
        table.add_row(stage["name"], bar, f"{stage['done']}/{stage['total']}", remaining(stage), failed)
    if snapshot["message"] and snapshot["state"] == "running":
        table.add_row("", Text(snapshot["message"]))
    return table


def _log(progress: Progress, console: Console, stop: threading.Event) -> None:
    ended: set[str] = set()
    last, stopping = time.monotonic(), False
    while not stopping:
        stopping = stop.wait(0.5)
        snapshot = progress.snapshot()
        due = time.monotonic() - last > _LOG_EVERY
        for stage in snapshot["stages"]:
            over = stage["done"] + stage["failed"] >= stage["total"]
            if stage["name"] not in ended and (over or due):
                waiting = snapshot["message"] if snapshot["state"] == "running" and not over else ""
                console.out(f"{stage_line(stage)} {waiting}".strip(), highlight=False)
                last = time.monotonic()
                if over:
                    ended.add(stage["name"])
