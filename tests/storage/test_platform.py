"""Windows cannot be run here, so its errors and its path rules are put in."""

import errno
import io
import ntpath
import os
import sys
from types import SimpleNamespace

from dispdask.cli.main import main
from dispdask.storage import platform
from testbed.writers import clean, gather, save, seg2


def test_a_glob_where_stat_calls_it_an_invalid_name(tmp_path, monkeypatch):
    def stat(path, *args, real=os.stat, **options):
        if set(str(path)) & set("*?"):
            raise OSError(errno.EINVAL, "The filename, directory name, or volume label syntax is incorrect")
        return real(path, *args, **options)

    save(tmp_path / "day 1/1.sg2", seg2(gather()))
    monkeypatch.setattr(os, "stat", stat)
    assert clean(tmp_path / "day ?" / "*.sg2").sizes["shot"] == 1


def test_paths_are_compared_whatever_their_slashes_and_case(monkeypatch):
    assert platform.path_key("/a/B") != platform.path_key("/a/b")
    monkeypatch.setattr(platform, "os", SimpleNamespace(path=ntpath, sep="\\"))
    assert platform.path_key("C:\\Field/Out\\a") == platform.path_key("c:/field/out/a") == "c:/field/out/a"
    assert platform.path_key("s3://Bucket/A") == "s3://Bucket/A"


def test_a_name_that_the_console_cannot_show(tmp_path, monkeypatch):
    save(tmp_path / "\u0141\u00f3d\u017a.sg2", seg2(gather()))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["info", str(tmp_path)]) == 0
    assert b"\\u0141\xf3d\\u017a.sg2" in console.buffer.getvalue()
