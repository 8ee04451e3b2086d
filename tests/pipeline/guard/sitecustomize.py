"""Loaded by every process that these tests start. It notes and refuses any address but loopback."""

import os
import socket
import sys

_LOOPBACK = ("127.0.0.1", "::1", "localhost")


def _audit(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        if arguments[0].family not in (socket.AF_INET, socket.AF_INET6):
            return
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host not in _LOOPBACK:
        with open(os.environ["OUTSIDE_LOG"], "a") as log:
            print(event, repr(host), sys.orig_argv, file=log)
        raise PermissionError(f"{host!r} is not loopback")


sys.addaudithook(_audit)
