"""A run's output folder. Only this knows the names in it."""

import os
from dataclasses import dataclass

from dispdask.storage.folder import Folder, absolute
from dispdask.storage.root import root_attributes

REPAIRS_CSV = "repairs.csv"
SETTINGS, REPORT = "settings.toml", "report.html"
CURVES_CSV, VS_CSV, SITE_CSV = "curves.csv", "vs.csv", "site.csv"
DAMPING_CSV, REPAIRS_CSV = "damping.csv", "repairs.csv"
TABLES = (CURVES_CSV, VS_CSV, SITE_CSV, DAMPING_CSV, REPAIRS_CSV)
_RESULTS = "results.zarr"


@dataclass(frozen=True)
class Output(Folder):
    # A watched run's tables stay while the next are made, since a crew is looking at them.
    watched: bool = False

    @classmethod
    def at(cls, location: "str | os.PathLike[str] | Folder") -> "Output":
        return cls(location.url if isinstance(location, Folder) else absolute(location))

    @classmethod
    def holding(cls, location: "str | os.PathLike[str] | Folder") -> "Output":
        """Given the folder itself, or its results store."""
        url = cls.at(location).url
        return cls(url[: -len(_RESULTS) - 1] if url.endswith(_RESULTS) else url)

    @property
    def survey(self) -> Folder:
        return self / "survey.zarr"

    @property
    def radial(self) -> Folder:
        return self / "radial.zarr"

    @property
    def noise(self) -> Folder:
        return self / "virtual-shots"

    def virtual_shots(self, number: int) -> Folder:
        """The survey store of the run's nth noise record, if that is a line."""
        return self.noise / f"{number}.zarr"

    @property
    def results(self) -> Folder:
        return self / _RESULTS

    @property
    def work(self) -> Folder:
        return self / "work"

    @property
    def findings(self) -> Folder:
        """What the repairs and the check of signs do to each shot."""
        return self.work / "findings"

    @property
    def corrections(self) -> Folder:
        return self / "corrections"

    @property
    def edited(self) -> Folder:
        """Copies of the tables that users changed."""
        return self / "edited"

    @property
    def settings(self) -> Folder:
        return self / SETTINGS

    @property
    def stores(self) -> tuple[Folder, ...]:
        return self.survey, self.radial, self.results

    @property
    def written(self) -> list[Folder]:
        """All that a run may put here."""
        return [
            *self.stores,
            self.noise,
            self.work,
            self.corrections,
            self.edited,
            *(self / name for name in (SETTINGS, REPORT, *TABLES)),
        ]

    def holds(self, part: Folder) -> bool:
        return part.url.removeprefix(f"{self.url}/") in self.names()

    def imaged_survey(self) -> Folder | None:
        """The store that the images were made from. One inside the output is recorded relative to it."""
        url = root_attributes(self.results).get("survey")
        if url is None:
            return None
        return Folder(url) if "://" in url or os.path.isabs(url) else self / url
