"""The folder that follows -o: whether it may be written, and leaving none behind after wrong input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from dispdask.engine.claim import newest_claim
from dispdask.engine.session import Session, Watcher, open_session
from dispdask.engine.settings import ClusterOptions
from dispdask.errors import InputError
from dispdask.pipeline import corrections, results
from dispdask.storage.arrays import checked_root, root_attributes
from dispdask.storage.folder import Folder

Command = Literal["run", "ingest"]
STORES = ("survey.zarr", "radial.zarr", results.STORE)
WRITTEN = (*STORES, "work", corrections.FOLDER, "settings.toml", "curves.csv", "vs.csv", "report.html")


@contextmanager
def claimed(
    out: Folder,
    command: Command,
    options: ClusterOptions,
    client: object,
    watcher: Watcher | None,
    given: Iterable[Folder] = (),
) -> Iterator[Session]:
    """Hold an output that is new, empty or this command's own. `given` are stores that it only reads."""
    before = set(out.names())
    unused = _check(out, command, before, list(given))
    created = _missing_folders(out)
    session = None
    try:
        with open_session(out, options, client, watcher) as session:
            yield session
    except InputError:
        # A worker that joins late can be wrong too, and must not cost the work done until then.
        if session and unused and not session.has_stored:
            for name in set(out.names()) - before:
                if (out / name).is_file():
                    out.delete(name)
                else:
                    (out / name).remove()
            with suppress(OSError):
                for folder in created:
                    os.rmdir(folder)
        raise
    finally:
        # Other readers of Zarr would stumble over it, and the store's attributes say the rest.
        if command == "ingest" and session and _is_settled(out, session):
            (out / "work").remove()


def _is_settled(store: Folder, session: Session) -> bool:
    with suppress(Exception):
        return not session.claim.lost and bool(root_attributes(store).get("complete"))
    return False


def _check(out: Folder, command: Command, names: set[str], given: list[Folder]) -> bool:
    """Refuse what is not this command's to write. True if it has never written here."""
    for store in given:
        if f"{_real(out)}/".startswith(f"{_real(store)}/"):
            raise InputError(f"{out} lies in the input, the survey store {store}. Give -o another place.")
    if out.is_file():
        raise InputError(f"{out} is a file. Give -o a new folder.")
    others = {name for name in names if not name.startswith(".") and out / name not in given}
    if not others:
        return True
    kind = root_attributes(out).get("dispdask_store")
    if others == {"work"}:
        ours = _was_claimed(out) or _is_bare(out / "work")
    elif command == "ingest":
        ours = kind == "survey" or (_was_claimed(out) and {"zarr.json", "amplitude"} <= names)
    else:
        begun = "zarr.json" not in names and any(
            root_attributes(out / s).get("dispdask_store") for s in STORES
        )
        ours = kind is None and (_was_claimed(out) or (begun and bool({"work", results.STORE} & names)))
    if not ours:
        raise InputError(
            f"{out} holds files that `dispdask {command}` did not write. Give -o a new or empty folder."
        )
    for store in (out, *(out / name for name in STORES if name in names)):
        if found := root_attributes(store).get("dispdask_store"):
            checked_root(store, found)
        elif store.read_json("zarr.json") or store.read(".zgroup"):
            raise InputError(
                f"{store} is a store that dispdask did not write. Move it, or give -o a new folder."
            )
    return False


def _was_claimed(out: Folder) -> bool:
    number, claim = newest_claim(out / "work")
    return claim is not None or (out / "work" / "claims").read(str(number)) == b""


def _is_bare(work: Folder) -> bool:
    """As a run leaves it that is killed before its claim is written."""
    return not work.is_file() and set(work.names()) <= {"claims"} and not (work / "claims").names()


def _real(folder: Folder) -> str:
    return os.path.realpath(folder.url).replace(os.sep, "/") if folder.is_local else folder.url


def _missing_folders(out: Folder) -> list[str]:
    """The local folders that writing will create, the deepest first."""
    missing, path = [], out.url
    while out.is_local and not os.path.exists(path) and path not in missing:
        missing.append(path)
        path = os.path.dirname(path)
    return missing
