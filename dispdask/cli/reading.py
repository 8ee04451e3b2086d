"""The flags that say how to read field records, shared by `info`, `ingest` and `run`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter


@Parameter(name="*", group="Reading")
@dataclass(kw_only=True)
class Reading:
    geometry: str | None = None
    """A table of positions (CSV or xlsx), a row a shot or a row a trace. It overrides the headers."""
    topography: str | None = None
    """A table of position along the line and height."""
    dx: float | None = None
    """Receiver spacing (m), with --x1. Negative if channel 1 is the farthest from the source."""
    x1: float | None = None
    """Distance (m) from the source to channel 1, with --dx."""
    dt: float | None = None
    """Sample interval (s), for files that lack it or hold a wrong one."""
    delay: float | None = None
    """Time (s) of the first sample after the shot; negative for a pre-trigger. It overrides the headers."""
    skip_bad: Annotated[bool | None, Parameter(negative=())] = None
    """Go on without damaged records, and with the whole traces of a file that is cut short."""
    keep_copies: Annotated[bool | None, Parameter(negative=())] = None
    """Keep records that are copies of another."""
    component: str | None = None
    """Which component to take: vertical (the default), radial, transverse, north, east, x, y or all."""
    units: str | None = None
    """Units of the positions in the headers, if they are wrong or unstated: m, cm, ft or degrees."""
    encoding: str | None = None
    """Code page of tables that are not Unicode, such as cp1250."""
    decimal: Literal["point", "comma"] | None = None
    """Decimal mark of text files, where 1,250 could mean either."""
    crs: str | None = None
    """Reference system of the map coordinates, such as EPSG:32633. It is kept with them as a label."""
    shot_times: str | None = None
    """A table of each shot's time and source_x, by which continuous records are cut into shots."""
    record_length: float | None = None
    """Seconds to cut for each shot, with --shot-times (default 2)."""

    def given(self) -> dict[str, Any]:
        """The options that were set."""
        return {name: value for name, value in asdict(self).items() if value is not None}
