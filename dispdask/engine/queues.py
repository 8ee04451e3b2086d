"""Workers from a Slurm or PBS queue, as many as the work needs."""

import itertools
import logging
import shutil
import time
from typing import Any

from dispdask.engine.embedded import LOOPBACK
from dispdask.engine.settings import ClusterOptions
from dispdask.errors import InputError

# Seconds for which an idle job is kept, so that none has to queue again between two stages.
_IDLE_SECONDS = 30
# A job whose workers have all been gone this long has ended; a nanny would have restarted one by then.
ENDED_AFTER = 20.0  # s


def _named_once(kind: Any) -> Any:
    """Dask would give an ended job's name to the next, and then take that one for already submitted."""
    numbers = itertools.count()

    class Cluster(kind):
        def new_worker_spec(self) -> dict[str, Any]:
            return {f"dispdask-{next(numbers)}": self.new_spec}

    return Cluster


class Queue:
    """An adaptive dask-jobqueue cluster, and the care that it needs to last a run."""

    def __init__(self, options: ClusterOptions) -> None:
        import dask

        try:
            from dask_jobqueue import PBSCluster, SLURMCluster
        except ImportError:
            raise InputError(
                "cluster.queue needs dask-jobqueue. Install dispdask with its hpc extra."
            ) from None
        kind = SLURMCluster if options.queue == "slurm" else PBSCluster
        if not shutil.which(submit := kind.job_cls.submit_command):
            raise InputError(
                f"cluster.queue is {options.queue}, but {submit} is not on the PATH. "
                "Run this on the cluster's login node."
            )
        self._accepted, self._refusal = False, ""
        self._last_seen: dict[str, float] = {}  # by job
        job = {"silence_logs": logging.CRITICAL, **options.job, "job_cls": self._watched(kind.job_cls)}
        configured = dask.config.get(f"jobqueue.{options.queue}.scheduler-options", None) or {}
        try:
            job["scheduler_options"] = (
                {"dashboard_address": f"{LOOPBACK}:0"} | configured | job.get("scheduler_options", {})
            )
            self.cluster = _named_once(kind)(**job)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"cluster.job is not accepted by dask-jobqueue: {error}") from None
        self.cluster.adapt(
            minimum_jobs=options.min_jobs,
            maximum_jobs=options.max_jobs,
            interval="1s",
            wait_count=_IDLE_SECONDS,
            # The scheduler sees only the stream's backlog, so a longer target would stop the growth early.
            target_duration="1s",
        )

    def _watched(self, base: Any) -> type:
        """A kind of job whose refusal is heard. Dask would only log it, and then wait for ever."""
        from distributed.core import Status

        queue = self

        class WatchedJob(base):
            async def start(self) -> None:
                try:
                    await super().start()
                    queue._accepted = True
                except (OSError, RuntimeError, ValueError) as error:
                    self.status = Status.failed
                    queue._refusal = (
                        " ".join(str(error).rpartition("stderr:")[2].split()) or "no reason given"
                    )
                    queue._last_seen[self.name] = time.monotonic()
                    raise

        return WatchedJob

    def tend(self) -> None:
        # Once a job is in, a refusal is more likely a limit on their number.
        if self._refusal and not self._accepted:
            raise InputError(f"The queue refused a job ({self._refusal}). Correct cluster.job.")
        self.cluster.sync(self._forget_ended_jobs)

    async def _forget_ended_jobs(self) -> None:
        """Dask counts a job that ran out of time as still to come, and so would ask for no other."""
        now, present, jobs = time.monotonic(), self.cluster.observed, self.cluster.worker_spec
        self._last_seen = {job: seen for job, seen in self._last_seen.items() if job in jobs}
        for job, spec in jobs.items():
            if any(f"{job}{suffix}" in present for suffix in spec.get("group", [""])):
                self._last_seen[job] = now
        for job in [job for job, seen in self._last_seen.items() if now - seen > ENDED_AFTER]:
            del jobs[job], self._last_seen[job]
            self.cluster.loop.add_callback(self.cluster.scale_down, [])
