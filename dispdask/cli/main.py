"""The `dispdask` command: its subcommands, and how errors become exit statuses."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

from dispdask import __version__
from dispdask.cli.collecting import spare_the_libraries
from dispdask.engine.faults import storage_errors_worded
from dispdask.engine.forks import fork_server
from dispdask.engine.signals import STOPS
from dispdask.errors import DispdaskError, DispdaskWarning, InputError
from dispdask.storage.platform import tolerant_console

# Each is a function of that name in the module of that name. It returns its exit status, or None for 0.
COMMANDS = ("demo", "info", "ingest", "run", "status", "dashboard", "invert", "export", "borehole")
_IMAGING_COMMANDS = {"demo", "run"}


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is not None:
        return _command(list(arguments))
    spare_the_libraries()
    forks = fork_server("dispdask.pipeline.template", for_spare="dispdask.viz.report.figures")
    with forks if _IMAGING_COMMANDS & {*sys.argv[1:2]} else nullcontext():
        return _command(sys.argv[1:])


def _command(arguments: list[str]) -> int:
    tolerant_console()
    app = App(
        name="dispdask",
        help="Surface-wave analysis (MASW): from field records to dispersion curves and a Vs section.",
        version=__version__,
        help_format="plaintext",
        default_parameter=Parameter(negative_iterable=(), negative_none=()),
    )
    try:
        for rank, name in enumerate(COMMANDS):
            if not arguments or arguments[0] not in COMMANDS or arguments[0] == name:
                app.command(getattr(import_module(f"dispdask.cli.{name}"), name), sort_key=rank)
        with warnings.catch_warnings(), storage_errors_worded():
            warnings.simplefilter("always", DispdaskWarning)
            warnings.showwarning = _show_warning
            command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
            return int(command(*bound.args, **bound.kwargs) or 0)
    except (CycloptsError, InputError) as error:
        return _fail(error, 2)
    except BrokenPipeError:
        # Whoever read the output, such as `head`, has had enough. Python would complain again at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DispdaskError, OSError) as error:
        return _fail(error, 1)
    except STOPS:
        return _fail("Interrupted. Repeat the command to go on from here.", 1)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(cause: object, status: int) -> int:
    print("error:", " ".join(str(cause).splitlines()), file=sys.stderr)
    return status
