"""The folder that follows -o: whether it may be written, and leaving none behind after wrong input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from dispdask.engine.liveness import newest_claim
from dispdask.engine.session import Session, ShowProgress, open_session
from dispdask.engine.settings import ClusterOptions
from dispdask.errors import InputError
from dispdask.results.output import Output
from dispdask.storage.folder import Folder
from dispdask.storage.platform import path_key
from dispdask.storage.root import checked_root, is_group, root_attributes

Command = Literal["run", "ingest"]


@contextmanager
def claimed(
    out: Output,
    command: Command,
    options: ClusterOptions,
    client: object,
    show_progress: ShowProgress | None,
    given: Iterable[Folder] = (),
) -> Iterator[Session]:
    """Hold an output that is new, empty or this command's own. `given` are stores that it only reads."""
    before = set(out.names())
    unused = _check(out, command, before, list(given))
    created = _missing_folders(out)
    session = None
    try:
        with open_session(out, out.work, options, client, show_progress) as session:
            yield session
    except InputError:
        # A worker that joins late can be wrong too, and must not cost the work done until then.
        if session and unused and not session.has_stored:
            for name in set(out.names()) - before:
                (out / name).remove()
            with suppress(OSError):
                for folder in created:
                    os.rmdir(folder)
        raise
    finally:
        # Other readers of Zarr would stumble over it, and the store's attributes say the rest.
        if command == "ingest" and session and _is_settled(out, session):
            out.work.remove()


def _is_settled(store: Folder, session: Session) -> bool:
    with suppress(Exception):
        return not session.claim.lost and bool(root_attributes(store).get("complete"))
    return False


def _check(out: Output, command: Command, names: set[str], given: list[Folder]) -> bool:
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
    if {out / name for name in others} == {out.work}:
        ours = _was_claimed(out) or _is_bare(out.work)
    elif command == "ingest":
        ours = kind == "survey" or (_was_claimed(out) and {"zarr.json", "amplitude"} <= names)
    else:
        begun = "zarr.json" not in names and any(
            root_attributes(store).get("dispdask_store") for store in out.stores
        )
        ours = kind is None and (
            _was_claimed(out) or (begun and (out.holds(out.work) or out.holds(out.results)))
        )
    # SeaweedFS and others go on listing a folder for minutes after its last file has gone.
    if not (ours or out.is_local or any(_has_files(out / name) for name in others)):
        return True
    if not ours:
        raise InputError(
            f"{out} holds files that `dispdask {command}` did not write. Give -o a new or empty folder."
        )
    for store in (out, *filter(out.holds, out.stores)):
        if found := root_attributes(store).get("dispdask_store"):
            checked_root(store, found)
        elif is_group(store) and store not in given:
            raise InputError(
                f"{store} is a store that dispdask did not write. Move it, or give -o a new folder."
            )
    return False


def _has_files(place: Folder) -> bool:
    return place.is_file() or any(_has_files(place / name) for name in place.names())


def _was_claimed(out: Output) -> bool:
    number, claim = newest_claim(out.work)
    return claim is not None or (out.work / "claims").read(str(number)) == b""


def _is_bare(work: Folder) -> bool:
    """As a run leaves it that is killed before its claim is written."""
    return not work.is_file() and set(work.names()) <= {"claims"} and not (work / "claims").names()


def _real(folder: Folder) -> str:
    return path_key(os.path.realpath(folder.url) if folder.is_local else folder.url)


def _missing_folders(out: Output) -> list[str]:
    """The local folders that writing will create, the deepest first."""
    missing, path = [], out.url
    while out.is_local and not os.path.exists(path) and path not in missing:
        missing.append(path)
        path = os.path.dirname(path)
    return missing
