"""The deployment files against their schemas, and their commands against the programs that they call."""

import copy
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import jsonschema
import pytest
import yaml
from cyclopts import App

import dispdask as dd
from dispdask.engine import queues
from dispdask.pipeline.settings import load_settings
from tests.pipeline.rig import PATIENCE, run, until, write_line

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "deployment"


def load(name):
    return yaml.safe_load((FOLDER / name).read_text())


def shipped(package, name):
    """A package's data file. It may lie, without its dependencies, in the environment's `schemas`."""
    for found in distributions(name=package, path=[*sys.path, os.path.join(sys.prefix, "schemas")]):
        return Path(found.locate_file(name)).read_text()
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{package} is not installed")


def strict(schema):
    """Kubernetes drops a misspelt field in silence; here it is an error."""
    if isinstance(schema, list):
        return [strict(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closed = (
        {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    )
    return closed | {key: strict(value) for key, value in schema.items()}


def pods(job):
    cluster = job["spec"]["cluster"]["spec"]
    return [part["spec"] for part in (job["spec"]["job"], cluster["worker"], cluster["scheduler"])]


def assert_parses(words):
    program, name, *flags = words
    if program == "dask":
        from distributed.cli import dask_scheduler, dask_worker

        command = {"scheduler": dask_scheduler, "worker": dask_worker}[name].main
        parsed, rest, _ = command.make_parser(
            command.make_context(name, [], resilient_parsing=True)
        ).parse_args(flags)
        # These commands pass what they do not know on to preload scripts.
        assert not rest and not any(str(value).startswith("-") for value in parsed.values())
        assert not isinstance(parsed["preload_argv"], tuple) or not parsed["preload_argv"]
    else:
        app = App()
        app.command(getattr(__import__(f"dispdask.cli.{name}", fromlist=[name]), name))
        app.parse_args([name, *flags], exit_on_error=False, print_error=False)


def test_compose_follows_its_specification():
    schema = json.loads(
        shipped("check-jsonschema", "check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    )
    compose = load("compose.yaml")
    jsonschema.validate(compose, schema)
    assert {"scheduler", "worker", "s3", "dashboard"} <= set(compose["services"])
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        if "build" in service:
            assert (FOLDER / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
            assert_parses(service.get("command") or service["entrypoint"])
    compose["services"]["worker"]["volume"] = []
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(compose, schema)


@pytest.mark.parametrize("name", ["job", "autoscaler"])
def test_manifests_follow_the_operators_definitions(name):
    path = f"dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/dask{name}.yaml"
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    definition = yaml.load(shipped("dask-kubernetes", path), loader)["spec"]
    (version,) = definition["versions"]
    manifest = load(f"kubernetes/{name}.yaml")
    assert manifest["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert manifest["kind"] == definition["names"]["kind"]
    validator = jsonschema.Draft4Validator(strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    validator.validate(manifest["spec"])
    wrong = copy.deepcopy(manifest)
    (pods(wrong)[1]["containers"][0] if name == "job" else wrong["spec"])["misspelt"] = 1
    assert not validator.is_valid(wrong["spec"])


def test_the_pods_are_not_root_and_their_commands_parse():
    job = load("kubernetes/job.yaml")
    assert load("kubernetes/autoscaler.yaml")["spec"]["cluster"] == job["metadata"]["name"]
    for pod in pods(job):
        assert pod["securityContext"]["runAsNonRoot"]
        assert_parses(pod["containers"][0]["args"])
    with pytest.raises(AssertionError):
        assert_parses(["dask", "worker", "tcp://scheduler:8786", "--threads=1"])


def test_the_pod_always_ends_tries_only_an_unfinished_run_again_and_passes_sigterm_on(tmp_path, monkeypatch):
    pod = pods(load("kubernetes/job.yaml"))[0]
    wrapper = pod["containers"][0]["command"]
    # Kubernetes would substitute these.
    assert pod["restartPolicy"] == "Never" and "$(" not in wrapper[2] and "$$" not in wrapper[2]
    with socket.socket() as scheduler:
        scheduler.bind(("127.0.0.1", 0))
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", f"tcp://127.0.0.1:{scheduler.getsockname()[1]}")
        early = subprocess.Popen([*wrapper, "true"])
        with pytest.raises(subprocess.TimeoutExpired):
            early.wait(0.5)
        scheduler.listen(32)
        assert early.wait(PATIENCE) == 0
        ended = [
            subprocess.run([*wrapper, "sh", "-c", f"echo; exit {status}"], capture_output=True)
            for status in (0, 1, 2, 3, 137)
        ]
        assert [(each.returncode, len(each.stdout)) for each in ended] == [
            (0, 1),
            (1, 5),
            (2, 1),
            (0, 1),
            (1, 5),
        ]
        assert_passes_sigterm_on(wrapper, tmp_path)


def assert_passes_sigterm_on(wrapper, tmp_path):
    child = (
        "trap 'touch stopped; exit 1' TERM; sleep 0.2; touch began; for i in `seq 999`; do sleep 0.1; done"
    )
    process = subprocess.Popen([*wrapper, "sh", "-c", child], cwd=tmp_path)
    until((tmp_path / "began").exists)
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE) == 1 and (tmp_path / "stopped").exists()


def test_the_image_is_not_root_and_copies_what_exists():
    lines = [
        shlex.split(line, comments=True)
        for line in (FOLDER / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    ]
    steps = [line for line in lines if line]
    assert [step for step in steps if step[0] in ("FROM", "USER")][-1] == ["USER", "1000"]
    allowed = (FOLDER / "Dockerfile.dockerignore").read_text().split()
    for step in steps:
        if step[0] == "COPY" and not step[1].startswith("--from"):
            assert all((ROOT / source).exists() and f"!{source}" in allowed for source in step[1:-1])


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The Slurm example's cluster settings, with the scheduler on loopback."""
    pytest.importorskip("dask_jobqueue")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    table = load_settings(FOLDER / "slurm/settings.toml", {}).cluster.model_dump(exclude_none=True)
    table["job"]["scheduler_options"] = {"host": "127.0.0.1", "dashboard": False}
    return table


def stand_in(name, script):
    Path(name).write_text(f"#!/bin/sh\n{script}\n")
    Path(name).chmod(0o755)


@pytest.mark.parametrize(
    ("queue", "submit", "directive"),
    [("slurm", "sbatch", "#SBATCH --cpus-per-task=8"), ("pbs", "qsub", "#PBS -l walltime=02:00:00")],
)
def test_the_example_makes_a_job_script(example, queue, submit, directive):
    options = load_settings(None, {"cluster": example | {"queue": queue}}).cluster
    with pytest.raises(dd.InputError, match=f"{submit} is not on the PATH"):
        queues.Queue(options)
    stand_in(submit, "exit 1")
    with queues.Queue(options).cluster as cluster:
        script = cluster.job_script()
    assert directive in script and "--nthreads 1" in script and "tcp://127.0.0.1:" in script


def test_a_job_that_the_queue_refuses_ends_the_run_with_its_answer(example, tmp_path):
    stand_in("sbatch", "echo 'sbatch: error: invalid partition' >&2; exit 1")
    with pytest.raises(dd.InputError, match=r"refused a job \(sbatch: error: invalid partition\)"):
        run(write_line(tmp_path / "field", 2, 1), tmp_path / "out", cluster=example)
    assert not (tmp_path / "out").exists()


def test_a_job_that_ends_is_replaced(example, monkeypatch):
    from distributed import Worker

    monkeypatch.setattr(queues, "ENDED_AFTER", 0.2)
    stand_in("sbatch", "echo job >> submitted; echo 7")
    stand_in("scancel", "echo $1 >> cancelled")
    queue = queues.Queue(load_settings(None, {"cluster": example | {"min_jobs": 1, "max_jobs": 1}}).cluster)

    async def start(name):
        return await Worker(
            cluster.scheduler_address, name=name, nthreads=1, host="127.0.0.1", dashboard=False
        )

    with queue.cluster as cluster:
        (job,) = until(lambda: list(cluster.workers))
        worker = cluster.sync(start, f"{job}-3")
        until(lambda: cluster.observed)
        queue.tend()
        cluster.sync(worker.close)
        until(lambda: queue.tend() or Path("submitted").read_text().count("job") == 2)
        until(Path("cancelled").exists)
        assert job not in cluster.worker_spec
