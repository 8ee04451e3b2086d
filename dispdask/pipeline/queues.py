"""Workers from a Slurm or PBS queue, as many as the work needs."""

import logging
import shutil
from typing import Any

from dispdask.errors import InputError
from dispdask.pipeline.embedded import LOOPBACK
from dispdask.pipeline.settings import ClusterOptions

# Seconds for which an idle job is kept, so that none has to queue again between two stages.
_IDLE_SECONDS = 30


def queued_cluster(options: ClusterOptions, refusals: list[str]) -> Any:
    """An adaptive cluster. What the queue answers to a job that it refuses is added to `refusals`."""
    import dask
    from distributed.core import Status

    try:
        from dask_jobqueue import PBSCluster, SLURMCluster
    except ImportError:
        raise InputError("cluster.queue needs dask-jobqueue. Install dispdask with its hpc extra.") from None
    kind = SLURMCluster if options.queue == "slurm" else PBSCluster
    base: Any = kind.job_cls
    if not shutil.which(base.submit_command):
        raise InputError(
            f"cluster.queue is {options.queue}, but {base.submit_command} is not on the PATH. "
            "Run this on the cluster's login node."
        )

    class WatchedJob(base):
        accepted = False

        async def start(self) -> None:
            # Dask would only log this, and then wait for ever.
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                self.status = Status.failed
                # Once a job is in, a refusal is more likely a limit on their number.
                if not WatchedJob.accepted:
                    refusals.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                raise
            WatchedJob.accepted = True
            refusals.clear()

    job = {"silence_logs": logging.CRITICAL, **options.job, "job_cls": WatchedJob}
    configured = dask.config.get(f"jobqueue.{options.queue}.scheduler-options", None) or {}
    try:
        job["scheduler_options"] = (
            {"dashboard_address": f"{LOOPBACK}:0"} | configured | job.get("scheduler_options", {})
        )
        cluster = kind(**job)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster.job is not accepted by dask-jobqueue: {error}") from None
    cluster.adapt(
        minimum_jobs=options.min_jobs,
        maximum_jobs=options.max_jobs,
        interval="1s",
        wait_count=_IDLE_SECONDS,
        # The scheduler sees only the stream's backlog, so a longer target would stop the growth early.
        target_duration="1s",
    )
    return cluster
