"""A run on separate hosts that share no folder, with one worker cut off in mid-run.

    python -m benchmarks.partition

The client, the scheduler, three workers and an S3 server each get a network namespace, joined by a bridge in
another, with no route out. The records and the server's files are hidden from all but the server, and each
process works in a folder that only it sees. It needs Linux, root, iproute2 and `make tools`.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.versions import write_records
from testbed import s3

ROOT = Path(__file__).resolve().parents[1]
WORKERS = ("worker1", "worker2", "worker3")
HOSTS = {name: f"10.77.0.{number}" for number, name in enumerate(("s3", "scheduler", "client", *WORKERS), 1)}
SCHEDULER = f"tcp://{HOSTS['scheduler']}:8786"
FLAGS = ("--window=auto", "--invert", f"--scheduler={SCHEDULER}")
TABLES = ("curves.csv", "vs.csv", "site.csv")
PATIENCE = 1800  # s
# Hides the folder of the records and of the server under an empty one, which is the home of the process.
_PRIVATE = 'mount -t tmpfs none "$TMPDIR" && cd "$TMPDIR" && exec "$@"'
_PUT = "import sys, s3fs; s3fs.S3FileSystem().pipe_file(sys.argv[1], sys.stdin.buffer.read())"
_GET = "import sys, s3fs; sys.stdout.buffer.write(s3fs.S3FileSystem().cat_file(sys.argv[1]))"
_WAIT_FOR_WORKERS = f"""
from distributed import Client
Client("{SCHEDULER}", timeout={PATIENCE}).wait_for_workers({len(WORKERS)})
"""
# Ends when the first worker is at a task of the images, which is then lost with it.
_WAIT_FOR_IMAGES = f"""
import time
from distributed import Client
client = Client("{SCHEDULER}")
print("ready", flush=True)
while not any(
    "{HOSTS[WORKERS[0]]}:" in worker and any(key.startswith("images") for key in keys)
    for worker, keys in client.processing().items()
):
    time.sleep(0.02)
"""


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


def space(host):
    return f"dispdask-{os.getpid()}-{host}"


def make_network(stack):
    for name in ("switch", *HOSTS):
        ip("netns", "add", space(name))
        stack.callback(ip, "netns", "delete", space(name))
    switch = "-n", space("switch"), "link"
    ip(*switch, "add", "bridge", "up", "type", "bridge")
    for name, address in HOSTS.items():
        ip(*switch, "add", f"to-{name}", "type", "veth", "peer", "name", "eth0", "netns", space(name))
        ip(*switch, "set", f"to-{name}", "master", "bridge", "up")
        ip("-n", space(name), "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", space(name), "link", "set", device, "up")


class Hosts:
    def __init__(self, stack, scratch, port):
        self.stack, self.scratch = stack, scratch
        kept = ("PATH", "NUMBA_CACHE_DIR", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        self.environment = {name: os.environ[name] for name in kept if name in os.environ}
        self.environment |= s3.client_environment(f"http://{HOSTS['s3']}:{port}")
        self.environment |= {"PYTHONPATH": str(ROOT), "TMPDIR": str(scratch), "HOME": str(scratch)}

    def start(self, host, *arguments, **options):
        """Python on a host. `ip netns exec` gives it mounts of its own."""
        command = ["ip", "netns", "exec", space(host), "sh", "-c", _PRIVATE, "sh", sys.executable, *arguments]
        process = subprocess.Popen(command, env=self.environment, start_new_session=True, **options)
        self.stack.callback(end, process)
        return process

    def call(self, *arguments, given=b""):
        process = self.start("client", *arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        answer = process.communicate(given, PATIENCE)[0]
        if process.returncode:
            sys.exit(f"Status {process.returncode} from {arguments}")
        return answer

    def dask(self, host, *arguments):
        own = f"--host={HOSTS[host]}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        log = self.stack.enter_context((self.scratch / f"{host}.log").open("w"))
        return self.start(host, "-m", "dask", *arguments, *own, stdout=log, stderr=log)

    def run(self, out):
        return self.start("client", "-m", "dispdask", "run", "s3://bucket/field", "-o", out, *FLAGS)


def end(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def seconds_of(process, began):
    if status := process.wait(PATIENCE):
        sys.exit(f"The run ended with status {status}.")
    return time.monotonic() - began


def main():
    if not s3.program("weed") or os.geteuid():
        sys.exit("This needs root, and the S3 server of `make tools`.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        make_network(stack)
        (scratch / "s3").mkdir()
        prefix = "ip", "netns", "exec", space("s3")
        hosts = Hosts(
            stack, scratch, stack.enter_context(s3.server(scratch / "s3", HOSTS["s3"], prefix)).port
        )
        hosts.dask("scheduler", "scheduler", "--port=8786")
        for name in WORKERS:
            hosts.dask(name, "worker", SCHEDULER, "--nthreads=1", "--no-nanny")
        write_records(scratch / "field")
        hosts.call("-c", s3.MAKE_BUCKET, "bucket")
        for path in sorted((scratch / "field").iterdir()):
            hosts.call("-c", _PUT, f"bucket/field/{path.name}", given=path.read_bytes())
        hosts.call("-c", _WAIT_FOR_WORKERS)
        quiet = seconds_of(hosts.run("s3://bucket/quiet"), time.monotonic())

        watcher = hosts.start("client", "-c", _WAIT_FOR_IMAGES, stdout=subprocess.PIPE)
        watcher.stdout.readline()
        began, disturbed = time.monotonic(), hosts.run("s3://bucket/disturbed")
        while watcher.poll() is None:
            if disturbed.poll() is not None:
                sys.exit("The run ended before the worker could be cut off.")
            time.sleep(0.02)
        # Its packets vanish, and nobody is told.
        ip("-n", space("switch"), "link", "set", f"to-{WORKERS[0]}", "nomaster")
        cut = time.monotonic() - began
        whole = seconds_of(disturbed, began)
        log = (scratch / "scheduler.log").read_text().splitlines()
        if not any("Remove worker" in line and f"{HOSTS[WORKERS[0]]}:" in line for line in log):
            sys.exit("The run did not have to wait for the worker that was cut off, so it shows nothing.")
        print(f"Undisturbed: {quiet:.0f} s. With a worker cut off after {cut:.0f} s: {whole:.0f} s.")
        for name in TABLES:
            first, second = (hosts.call("-c", _GET, f"bucket/{out}/{name}") for out in ("quiet", "disturbed"))
            print(
                f"{name}: {len(first.splitlines())} lines, {'identical' if first == second else 'DIFFERENT'}"
            )
            if first != second:
                sys.exit(1)


if __name__ == "__main__":
    main()
