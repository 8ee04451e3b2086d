"""Where the dashboard listens. This is checked before anything heavy is imported."""

import ipaddress
import socket
from dataclasses import dataclass, field

from dispdask.errors import InputError

PASSWORD_VARIABLE = "DISPDASK_DASHBOARD_PASSWORD"
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 5006


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Address:
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise InputError(f"The port is {self.port}. Give one from 1 to 65535, or 0 for any that is free.")
        if not (self.password or is_loopback(self.host)):
            raise InputError(
                f"On {self.host or 'every address'}, other machines could read and change this run. "
                f"Set a password in {PASSWORD_VARIABLE} or with --ask-password, or stay on {DEFAULT_HOST}."
            )

    def check_free(self) -> None:
        try:
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            socket.create_server((self.host, self.port), family=family).close()
        except OSError as error:
            raise self.refusal(error) from None

    def refusal(self, error: OSError) -> InputError:
        cause = str(error.strerror or error).partition(" (")[0]
        return InputError(
            f"The dashboard cannot listen on {self.host}, port {self.port}: {cause}. Try another --port."
        )

    def url(self, port: int) -> str:
        host = socket.gethostname() if self.host in ("", "0.0.0.0", "::") else self.host
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"
