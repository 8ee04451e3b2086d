import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from dispdask.cli.flags import Switch
from dispdask.errors import InputError
from dispdask.storage.folder import Folder
from dispdask.viz.address import DEFAULT_HOST, DEFAULT_PORT, PASSWORD_VARIABLE, Address

# For a dashboard that `run` starts: the run's process and a file. It ends when either is gone. Waiting for
# the end of a pipe would do too, but on Windows a thread that does so can hang the loading of libraries.
_TIE = "DISPDASK_DASHBOARD_TIE"


def dashboard(
    out: str,
    /,
    *,
    port: int = DEFAULT_PORT,
    address: str = DEFAULT_HOST,
    read_only: Switch = False,
    ask_password: Switch = False,
) -> None:
    """Watch, explore and correct a run in a browser: before it starts, while it runs, or after.

    Parameters
    ----------
    out
        The output folder of a run, or its URL.
    port
        The port to listen on; 0 takes any that is free.
    address
        The address to listen on. Any but this machine's loopback needs a password, which is read from the
        environment variable DISPDASK_DASHBOARD_PASSWORD.
    read_only
        Turn corrections off, and write nothing.
    ask_password
        Ask for the password at the terminal.
    """
    where = Address(address, port, _asked() if ask_password else os.environ.get(PASSWORD_VARIABLE))
    where.check_free()
    wanted = _tied_to(os.environ[_TIE]) if _TIE in os.environ else lambda: True
    from dispdask.results.output import Output

    folder = Output.at(out)
    names = {name for name in folder.names() if not name.startswith(".")}
    if folder.is_file() or (names and not (folder.holds(folder.work) or folder.holds(folder.results))):
        raise InputError(f"{folder} is not the output of a run. Give the folder that follows -o.")
    from dispdask.viz.dashboard.server import serve

    serve(folder, where, read_only, lambda url: print(f"Dashboard: {url}", flush=True), wanted)


def _asked() -> str:
    from getpass import getpass

    if not sys.stdin.isatty() or not (password := getpass("Password for the dashboard: ")):
        raise InputError(f"No password was given. Type one at a terminal, or set {PASSWORD_VARIABLE}.")
    return password


def _tied_to(tie: str) -> Callable[[], bool]:
    import psutil

    number, _, file = tie.partition(" ")
    try:
        run = psutil.Process(int(number))
    except psutil.NoSuchProcess:
        run = None

    def wanted() -> bool:
        with suppress(psutil.NoSuchProcess):
            if run and run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                return os.path.exists(file)
        Folder(file).remove()
        return False

    return wanted


@contextmanager
def dashboard_beside(out: str, port: int | None) -> Iterator[None]:
    """A dashboard in its own process, where it cannot harm the run. At a terminal it outlasts the run."""
    import subprocess
    import tempfile

    try:
        Address(port=DEFAULT_PORT if port is None else port).check_free()
    except InputError:
        if port is not None:
            raise
        port = 0
    command = [
        sys.executable,
        "-m",
        "dispdask",
        "dashboard",
        "--port",
        str(DEFAULT_PORT if port is None else port),
    ]
    handle, tie = tempfile.mkstemp(prefix="dispdask-dashboard-")
    os.close(handle)
    environment = os.environ | {_TIE: f"{os.getpid()} {tie}"}
    child = subprocess.Popen([*command, "--", out], stdin=subprocess.DEVNULL, env=environment)
    with child, ExitStack() as stack:
        stack.callback(Folder(tie).remove)
        yield
        if sys.stdin.isatty() and sys.stdout.isatty():
            print("The run is over, and the dashboard stays open until Ctrl-C.", flush=True)
            try:
                child.wait()
            except KeyboardInterrupt:
                return
