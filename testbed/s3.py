"""A real S3 server, SeaweedFS, that listens on one address, reports to nobody, and keeps to one folder."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

KEY, SECRET = "dummy-key-of-the-tests", "dummy/secret-of-the-tests"
# Where `make tools` installs programs.
TOOLS = Path(sys.prefix) / "tools" / "bin"
_PORTS = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
# Only the owner may make buckets: for one who may, this server makes any that is written to.
_USERS = {"owner": ["Admin"], KEY: ["Read", "Write", "List"]}
# To be run with a bucket's name where the server can be reached. Its parts reconnect in their first
# seconds, which stalls a write, so it is ready only when it has taken data for three seconds on end.
MAKE_BUCKET = """
import sys, time, s3fs
s3, bucket, deadline = s3fs.S3FileSystem(key="owner", secret="owner"), sys.argv[1], time.monotonic() + 100
steady = 0
while steady < 12:
    began = time.monotonic()
    try:
        s3.exists(bucket) or s3.mkdir(bucket)
        s3.pipe_file(f"{bucket}/ready", bytes(10_000))
        s3.rm_file(f"{bucket}/ready")
        steady = steady + 1 if time.monotonic() - began < 5 else 0
    except Exception:
        steady = 0
        if began > deadline:
            raise
    time.sleep(0.25)
"""


def program(name):
    """None if it is neither in the environment's tools nor on the PATH."""
    return shutil.which(name, path=f"{TOOLS}{os.pathsep}{os.environ.get('PATH', '')}")


@contextmanager
def server(folder, host="127.0.0.1", prefix=()):
    """Yields the process, with the `port` of its S3 service. `prefix` is a command that runs it."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in _PORTS]
        ports = [each.getsockname()[1] for each in held]
    users = [
        {
            "name": key,
            "credentials": [{"accessKey": key, "secretKey": SECRET if key == KEY else key}],
            "actions": may,
        }
        for key, may in _USERS.items()
    ]
    (folder / "users.json").write_text(json.dumps({"identities": users}))
    flags = dict(zip(_PORTS, ports, strict=True)) | {
        "dir": folder,
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "s3.ip.bind": host,
        "s3.config": folder / "users.json",
        "s3.port.iceberg": 0,
        "s3.localSocket": "s3.socket",
        "filer.localSocket": "filer.socket",
        "master.telemetry": "false",
        "master.electionTimeout": "200ms",
        "master.heartbeatInterval": "50ms",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 32,
        "volume.minFreeSpace": "100MiB",
        "volume.preStopSeconds": 0,
    }
    command = [
        *prefix,
        program("weed"),
        "server",
        "-s3",
        *(f"-{name}={value}" for name, value in flags.items()),
    ]
    # Making more than one volume at once would stall a write for 15 s.
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "WEED_MASTER_VOLUME_GROWTH_COPY_1": "1"}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    process.port = ports[0]
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        # No flag moves these.
        for port in ports:
            for path in Path("/tmp").glob(f"seaweedfs-*-grpc-{port}.sock"):
                path.unlink()


def client_environment(endpoint):
    """Dummy keys, this endpoint, and nothing from the user's own settings or a metadata service."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
    }
