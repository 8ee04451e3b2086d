"""All the settings of a run, and their TOML file."""

import codecs
import os
import tomllib
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, model_validator

from dispdask.curves.settings import PickOptions
from dispdask.engine.settings import ClusterOptions
from dispdask.errors import InputError
from dispdask.inversion.settings import InversionOptions
from dispdask.io.archives import inside
from dispdask.io.options import Options
from dispdask.io.settings import ReadOptions
from dispdask.line.settings import AUTO, WindowOptions
from dispdask.methods import grid
from dispdask.methods.table import method_named
from dispdask.noise.settings import NoiseSettings
from dispdask.storage.folder import Folder, absolute
from dispdask.survey.settings import PreprocessOptions


class ImagingOptions(Options):
    """What is left unset follows from the data."""

    method: str = "sfk"
    fmin: float | None = Field(None, gt=0)
    fmax: float | None = Field(None, gt=0)
    df: float | None = Field(None, gt=0)
    vmin: float | None = Field(None, gt=0)
    vmax: float | None = Field(None, gt=0)
    nv: int | None = Field(None, ge=8)
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)  # the method's own

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for low, high, units in (("fmin", "fmax", "Hz"), ("vmin", "vmax", "m/s")):
            a, b = getattr(self, low), getattr(self, high)
            if a is not None and b is not None and a >= b:
                raise ValueError(f"{low} ({a:g} {units}) must be below {high} ({b:g} {units})")
        steps = (self.fmax - (self.fmin or 0)) / self.df if self.fmax and self.df else 1
        grid.check_size(steps, self.nv or 1)
        method_named(self.method, self.options)
        if self.options.get("normalize") is False:
            raise ValueError("normalize = false gives images that cannot be picked. Remove it")
        return self


class PolarizationOptions(Options):
    """With `radial` records, only one sense of particle motion is imaged."""

    radial: tuple[str, ...] = ()
    keep: Literal["retrograde", "prograde"] = "retrograde"
    vertical_up: bool = True
    radial_positive: Literal["+x", "-x", "away"] = "+x"
    check_signs: bool = True  # where the waves clearly show the opposite signs, those are used


class Settings(Options):
    inputs: tuple[str, ...] = ()
    invert: bool = False
    repairs: bool | None = None  # unset: on with automatic windows
    damping: bool | None = None  # the same
    reading: ReadOptions = ReadOptions.of({})
    preprocess: PreprocessOptions = PreprocessOptions.of({})
    polarization: PolarizationOptions = PolarizationOptions.of({})
    windows: WindowOptions = WindowOptions.of({})
    imaging: ImagingOptions = ImagingOptions.of({})
    picking: PickOptions = PickOptions.of({})
    inversion: InversionOptions = InversionOptions.of({})
    noise: NoiseSettings = NoiseSettings.of({})
    cluster: ClusterOptions = ClusterOptions.of({})

    @property
    def repairs_on(self) -> bool:
        return self.windows.length == AUTO if self.repairs is None else self.repairs

    @property
    def damping_on(self) -> bool:
        return self.windows.length == AUTO if self.damping is None else self.damping

    def to_toml(self) -> str:
        """Everything that shapes the result. The cluster is left out: its job scripts may hold secrets."""
        values = self.model_dump(exclude_none=True, exclude={"cluster"})
        if not self.noise.records:
            del values["noise"]
        return "# Repeat this run with: dispdask run --config settings.toml -o OUT\n" + tomli_w.dumps(values)


# The flags and keywords that are short for a key of the settings file.
_SHORT = {
    **{name: ("reading", name) for name in ReadOptions.model_fields},
    **{name: ("imaging", name) for name in ImagingOptions.model_fields if name != "options"},
    "window": ("windows", "length"),
    "step": ("windows", "step"),
    "modes": ("picking", "modes"),
    "radial": ("polarization", "radial"),
    **{name: ("inversion", name) for name in ("water_table", "bedrock_vs", "boreholes", "scheme")},
    "stations": ("noise", "stations"),
    "workers": ("cluster", "workers"),
    "scheduler": ("cluster", "scheduler"),
}


def load_settings(config: str | os.PathLike[str] | None, given: dict[str, Any]) -> Settings:
    """A settings file, overridden by what in `given` is not None: short names, or the file's tables."""
    values: dict[str, Any] = {}
    if config is not None:
        url = absolute(config)
        written = _read_toml(url)
        # The table of boreholes is read as the settings are checked.
        if isinstance(table := written.get("inversion"), dict) and isinstance(table.get("boreholes"), str):
            table["boreholes"] = _anchor(table["boreholes"], _parent(url))
        Settings.of(written, os.fspath(config))
        values = _anchored(written, _parent(url))
    overrides: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name in ("inputs", "radial", "noise", "stations") and not isinstance(value, dict):
            value = [value] if isinstance(value, str | os.PathLike) else list(value)
            value = {"records": value} if name == "noise" else value
        if name in _SHORT:
            name, value = _SHORT[name][0], {_SHORT[name][1]: value}
        overrides[name] = overrides.get(name, {}) | value if isinstance(value, dict) else value
    _drop_rivals(values, overrides)
    for name, value in _anchored(overrides, None).items():
        values[name] = values.get(name, {}) | value if isinstance(value, dict) else value
    return Settings.of(values)


def _drop_rivals(values: dict[str, Any], overrides: dict[str, Any]) -> None:
    """A choice on the command line replaces the file's other way of saying the same."""
    method = overrides.get("imaging", {}).get("method")
    if method and method != values.get("imaging", {}).get("method", "sfk"):
        values.get("imaging", {}).pop("options", None)
    if "records" in overrides.get("noise", {}):
        values.get("noise", {}).pop("stations", None)
    for table, rivals in (
        ("cluster", ("workers", "scheduler", "queue")),
        ("reading", ("geometry", "dx", "x1")),
    ):
        given = set(overrides.get(table, {})) & set(rivals)
        for key in rivals if given else ():
            if not {key, *given} <= {"dx", "x1"}:
                values.get(table, {}).pop(key, None)


def _anchor(path: str | os.PathLike[str] | None, folder: str | None) -> str:
    if path is None or path == "-":  # a noise record with no table of stations
        return "-"
    text = os.path.expanduser(path)
    if member := inside(text):
        return member._replace(archive=_anchor(member.archive, folder)).url
    return absolute(text if folder is None or "://" in text or os.path.isabs(text) else f"{folder}/{text}")


def _anchored(values: dict[str, Any], folder: str | None) -> dict[str, Any]:
    """Make paths absolute: from a settings file's own folder, or else from the working one."""
    for table, key in (
        ("", "inputs"),
        ("polarization", "radial"),
        ("noise", "records"),
        ("noise", "stations"),
        ("reading", "geometry"),
        ("reading", "topography"),
        ("reading", "shot_times"),
    ):
        group = values.get(table) if table else values
        if isinstance(group, dict) and (value := group.get(key)):
            group[key] = (
                [_anchor(item, folder) for item in value]
                if isinstance(value, list | tuple)
                else _anchor(value, folder)
            )
    return values


def _parent(url: str) -> str:
    return url.rpartition("/")[0] if "://" in url else os.path.dirname(url)


def _read_toml(url: str) -> dict[str, Any]:
    content = Folder(_parent(url)).read(os.path.basename(url))
    if content is None:
        raise InputError(f"{url}: no such settings file. Check the path.")
    try:
        utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{url}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{url}: not valid TOML: {error}. Write key = value, with a decimal point in numbers, "
            "text in quotes, and Windows paths in 'single quotes'."
        ) from None
