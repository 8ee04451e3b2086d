"""Paths, and URLs that carry an account or a host."""

import socket
from typing import ClassVar
from urllib.parse import urlsplit

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import dispdask as dd
from dispdask.engine.faults import fault_of
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.storage.address import open_binary, read_bytes
from dispdask.storage.folder import Folder, absolute


def test_addresses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert absolute("out/") == absolute(f"file://{tmp_path}/out") == (tmp_path / "out").as_posix()
    for url in (
        "s3://bucket/shot?.sg2",
        "s3://bucket/why?/line=1",
        "https://example.org:8443/me@work/1.sg2",
        "abfs://surveys@crew.dfs.core.windows.net/out",
    ):
        assert absolute(url) == url
        assert url in fault_of(OSError(f"{url} is away")).cause
    for url in (
        "s3://key:sec/ret@bucket/a",
        "ftp://me:secret@example.org/a",
        "https://example.org/a?token=secret",
    ):
        with pytest.raises(dd.InputError, match="password or a token") as caught:
            absolute(url)
        assert "sec" not in str(caught.value)


class Accounts(MemoryFileSystem):
    """Addressed as Azure is: the account is an option in the URL, and is no part of a path."""

    protocol = "accounts"
    stores: ClassVar = {}

    def __init__(self, account, **options):
        super().__init__(**options)
        self.store, self.pseudo_dirs = self.stores.setdefault(account, {}), [""]

    @staticmethod
    def _get_kwargs_from_urls(url):
        return {"account": urlsplit(url).hostname} if "@" in url else {}

    @classmethod
    def _strip_protocol(cls, path):
        if "@" in path:
            path = urlsplit(path).username + urlsplit(path).path
        return super()._strip_protocol(path.removeprefix("accounts://"))


def test_a_url_keeps_its_account_through_listing_reading_and_writing():
    fsspec.register_implementation("accounts", Accounts, clobber=True)
    ours, theirs = (Folder.at(f"accounts://surveys@{account}/field") for account in ("ours", "theirs"))
    for folder in (ours, theirs):
        folder.write("day/1.sg2", folder.url)
    assert (ours.names(), list(ours.stamps())) == (["day"], ["day/1.sg2"])
    for given in ("day", "day/1.sg2", "*/*.sg2", "**"):
        (file,) = find_files([f"{ours}/{given}"], ReadOptions.of({})).files
        assert (file.url, read_bytes(file.url)) == (f"{ours}/day/1.sg2", ours.url.encode())
    ours.remove()
    assert (ours.names(), theirs.names()) == ([], ["day"])


def test_a_web_server_that_does_not_answer_has_not_lost_the_file():
    pytest.importorskip("aiohttp")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for read in (open_binary, read_bytes):
            with pytest.raises(OSError) as caught:
                read(f"http://127.0.0.1:{deaf.getsockname()[1]}/1.sg2")
            assert fault_of(caught.value).kind == "storage"
