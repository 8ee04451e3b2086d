"""What a program may rely on: names, arguments, flags, settings, columns and the dashboard's addresses.

    python testbed/surface.py > tests/released.json

lists the dispdask that is on the path. Run it with a release on the path to renew the listing.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from importlib import import_module
from pathlib import Path

import dispdask as dd

ROUTES = ("", "?view=explore&position=24", "login", "download/curves.csv", "download/vs.csv")


def arguments(function):
    """Each argument's kind and default, in order."""
    return {
        p.name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    }


def names():
    """A function's arguments, or an error's bases."""
    found = {}
    for prefix, module in (("", dd), ("plot.", dd.plot), ("synthetic.", dd.synthetic)):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                found[prefix + name] = dict.fromkeys((base.__name__ for base in value.__mro__), "base")
            elif callable(value):
                found[prefix + name] = arguments(value)
    return found


def flags():
    """Each command's flags, with their defaults."""
    from cyclopts import App, Parameter

    found = {}
    for command in import_module("dispdask.cli.main").COMMANDS:
        app = App(default_parameter=Parameter(negative_iterable=(), negative_none=()))
        app.default(getattr(import_module(f"dispdask.cli.{command}"), command))
        found[command] = {
            name: "required" if each.required else repr(each.field_info.default).replace("inspect._", "")
            for each in app.assemble_argument_collection()
            for name in each.names
            if not each.children
        }
    return found


def settings():
    """Each key of the settings file, with its default."""
    found = {}
    for key, value in import_module("dispdask.pipeline.settings").Settings.of({}).model_dump().items():
        inner = value if isinstance(value, dict) else {"": value}
        found |= {f"{key}.{name}".rstrip("."): repr(default) for name, default in inner.items()}
    return found


def outputs(out):
    """A run's files, its tables' columns, its variables' dimensions, and what its dashboard answers."""
    survey = dd.synthetic.demo_line(shots=2)
    results = dd.run(survey, out, window=24, step=8, fmax=60, df=1, invert=True)
    return {
        "files": sorted(path.name for path in out.iterdir() if path.suffix),
        "columns": {path.name: path.read_text().partition("\n")[0].split(",") for path in out.glob("*.csv")},
        "variables": {name: list(variable.dims) for name, variable in sorted(results.variables.items())},
        "status": sorted(dd.status(out)),
        "routes": routes(out),
    }


def routes(out):
    command = [sys.executable, "-m", "dispdask", "dashboard", str(out), "--port", "0", "--read-only"]
    environment = os.environ | {"DISPDASK_DASHBOARD_PASSWORD": ""}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def answer(url):
        try:
            with direct.open(url, timeout=240) as response:
                return [response.status, response.headers.get_content_type()]
        except urllib.error.HTTPError as error:
            return [error.code, ""]

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            url = server.stdout.readline().split()[1]
            return {f"/{route}": answer(url + route) for route in ROUTES}
        finally:
            server.terminate()


def compact(listing):
    """JSON with a line for each name."""
    parts = (
        ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
        for part in listing.values()
    )
    return (
        "{" + ",\n".join(f'"{key}": {{\n{part}\n}}' for key, part in zip(listing, parts, strict=True)) + "}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        made = outputs(Path(scratch, "out"))
    print(compact({"names": names(), "flags": flags(), "settings": settings(), "outputs": made}))
