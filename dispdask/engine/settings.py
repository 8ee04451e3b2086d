"""The settings that say where work runs."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from dispdask.io.options import Options


class ClusterOptions(Options):
    """Where the work runs. None of this changes a result."""

    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = None
    queue: Literal["slurm", "pbs"] | None = None
    min_jobs: int = Field(0, ge=0)
    max_jobs: int = Field(10, ge=1)
    job: dict[str, Any] = Field(default_factory=dict)  # the arguments of dask-jobqueue's cluster
    retries: int = Field(2, ge=0, le=100)
    storage_timeout: float = Field(120.0, ge=0)  # s for which unreachable storage is waited for

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        given = [name for name in ("workers", "scheduler", "queue") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"Give only one of {' and '.join(given)}")
        if self.min_jobs > self.max_jobs:
            raise ValueError(f"min_jobs ({self.min_jobs}) must not be above max_jobs ({self.max_jobs})")
        return self
