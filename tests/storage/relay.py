"""A TCP relay on loopback that can be cut, to stand between a run and its object store."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress

import fsspec
import pytest

from testbed import s3

_OVERLOADED = b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


@contextmanager
def relayed_bucket(folder):
    """The relay, with the `server`, a plain `filesystem`, and the `environment` that other processes need."""
    from s3fs import S3FileSystem

    with (
        s3.server(folder) as server,
        closing(Relay(server.port)) as relay,
        pytest.MonkeyPatch.context() as patch,
    ):
        # The libraries' own retries would hide a short outage from the run.
        relay.environment = s3.client_environment(f"http://127.0.0.1:{relay.port}") | {
            "AWS_MAX_ATTEMPTS": "1"
        }
        patch.setattr(S3FileSystem, "retries", 1)
        for name in list(os.environ):
            if name.upper().startswith(("AWS_", "FSSPEC_")) or "proxy" in name.lower():
                patch.delenv(name)
        for name, value in relay.environment.items():
            patch.setenv(name, value)
        patch.setattr(fsspec.config, "conf", {})
        subprocess.run([sys.executable, "-c", s3.MAKE_BUCKET, "bucket"], check=True)
        S3FileSystem.clear_instance_cache()
        relay.server, relay.filesystem = server, S3FileSystem(use_listings_cache=False)
        yield relay
        S3FileSystem.clear_instance_cache()


class Relay:
    def __init__(self, port):
        self.target, self.is_cut, self.refused = ("127.0.0.1", port), False, 0
        self._open = set()
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, answer=b""):
        """Break every connection, and each new one until `is_cut` is cleared, after any `answer`."""
        self._answer, self.is_cut = answer, True
        for each in list(self._open):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def overload(self):
        self.cut(_OVERLOADED)

    def close(self):
        self._open.add(self._listener)
        self.cut()
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.is_cut:
                    self.refused += 1
                    threading.Thread(target=self._refuse, args=(near, self._answer), daemon=True).start()
                    continue
                try:
                    far = socket.create_connection(self.target)
                except ConnectionRefusedError:
                    near.close()
                    continue
                for source, sink in ((near, far), (far, near)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._open.add(source)
                    threading.Thread(target=self._copy, args=(source, sink), daemon=True).start()

    def _refuse(self, near, answer):
        with near, suppress(OSError):
            if answer and near.recv(1 << 16):
                near.sendall(answer)
                while near.recv(1 << 16):
                    pass

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        self._open.discard(source)
        source.close()
