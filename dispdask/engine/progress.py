"""How far a run has come."""

import time
from dataclasses import dataclass, field
from typing import Any

# The status lists this many failures; `failed` counts all, and the results store lists all.
MOST_LISTED = 200


@dataclass
class Stage:
    name: str
    total: int
    done: int = 0
    failed: int = 0
    resumed: int = 0  # of `done`, by earlier runs
    tasks: int = 0  # given to Dask
    seconds: float = 0.0  # since the stage began
    busy_seconds: float = 0.0  # summed over tasks
    kernel_seconds: float = 0.0
    began: float = field(default_factory=time.monotonic)

    def summary(self) -> dict[str, Any]:
        rate = (self.done - self.resumed) / self.seconds if self.seconds else 0.0
        left = self.total - self.done - self.failed
        return {
            "name": self.name,
            "done": self.done,
            "total": self.total,
            "failed": self.failed,
            "resumed": self.resumed,
            "rate": round(rate, 3),
            "remaining_s": round(left / rate, 1) if rate else (None if left else 0.0),
            "tasks": self.tasks,
            "elapsed_s": round(self.seconds, 3),
            "busy_s": round(self.busy_seconds, 3),
            "kernel_s": round(self.kernel_seconds, 3),
        }


@dataclass
class Progress:
    """Changed by the run's own thread, and read by the heartbeat's."""

    state: str = "running"  # then finished, stopped or failed
    message: str = ""
    started: float = field(default_factory=time.time)
    stages: dict[str, Stage] = field(default_factory=dict)
    failures: list[dict[str, str]] = field(default_factory=list)
    workers: list[dict[str, Any]] = field(default_factory=list)
    dask_dashboard: str | None = None

    def begin(self, name: str, total: int, done: int = 0) -> Stage:
        self.stages.pop(name, None)
        stage = self.stages[name] = Stage(name, total, done, resumed=done)
        return stage

    def fail(self, stage: str, item: str, cause: str) -> None:
        self.failures.append({"stage": stage, "item": item, "cause": cause})

    def snapshot(self) -> dict[str, Any]:
        stages = [stage.summary() for stage in list(self.stages.values())]
        last = stages[-1] if stages else Stage("starting", 0).summary()
        return {
            "state": self.state,
            "message": self.message,
            "stage": last["name"],
            **{key: last[key] for key in ("done", "total", "rate", "remaining_s")},
            "stages": stages,
            "failed": len(self.failures),
            "failures": self.failures[:MOST_LISTED],
            "worker_count": len(self.workers),
            "workers": self.workers[:MOST_LISTED],
            "dask_dashboard": self.dask_dashboard,
            "started": self.started,
        }
