import os
import tomllib

import pytest

import dispdask as dd
from dispdask.cli.main import main
from dispdask.pipeline.settings import Settings, load_settings

TEXT = 'inputs = ["field/é"]\n[imaging]\nfmax = 60\n[windows]\nlength = 24.5\n[cluster]\nworkers = 2\n'


def loaded(tmp_path, text, encoding="utf-8", **given):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "s.toml", given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_read_as_editors_save_it(tmp_path, encoding, newline):
    settings = loaded(tmp_path, TEXT.replace("\n", newline), encoding)
    assert (settings.inputs, settings.imaging.fmax, settings.windows.length) == (
        (str(tmp_path / "field/é"),),
        60,
        24.5,
    )


def test_flags_override_the_file(tmp_path):
    settings = loaded(
        tmp_path, TEXT, inputs="here", fmin=5, fmax=None, window=30, scheduler="tcp://127.0.0.1:1"
    )
    assert (settings.imaging.fmin, settings.imaging.fmax, settings.windows.length) == (5, 60, 30)
    assert settings.inputs == (os.path.abspath("here"),) and settings.cluster.workers is None


def test_settings_survive_their_own_file_but_the_cluster_is_left_out(tmp_path):
    settings = loaded(
        tmp_path, TEXT, inversion={"density": [[0, 1800], [3, 2000]]}, preprocess={"exclude_shots": [1, "a"]}
    )
    assert "cluster" not in tomllib.loads(settings.to_toml())
    assert loaded(tmp_path, settings.to_toml()) == settings.model_copy(
        update={"cluster": Settings.of({}).cluster}
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[imaging]\nfmaz = 3", ["'imaging.fmaz'", "'imaging.fmax'"]),
        ("fmax = 3", ["'imaging.fmax'"]),
        ("[imageing]\nfmax = 3", ["'imaging'"]),
        ("[picking]\nlength = 3", ["'windows.length'"]),
        ('[picking]\nmodes = "two"', ["picking.modes", "'two'", "integer"]),
        ("[imaging]\nfmax = true", ["imaging.fmax", "number"]),
        ("[imaging.options]\ngama = 1", ["'gama'", "gamma"]),
        ("[imaging]\nfmin = 2,5", ["line 2", "decimal point"]),
        ("imaging = 3", ["imaging = 3"]),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    with pytest.raises(dd.InputError) as caught:
        loaded(tmp_path, text)
    assert all(word in str(caught.value) for word in ["s.toml", *words])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--fmin 50 --fmax 20", "below fmax"),
        ("--fmax 600", "Nyquist"),
        ("--fmin 700", "Nyquist"),
        ("--vmin 500 --vmax 100", "below vmax"),
        ("--fmin nan", "finite"),
        ("--df 1e-9", "too large"),
        ("--df 0.01 --nv 20000", "too large"),
        ("--nv 2000000000", "too large"),
        ("--df 90", "under 3 frequencies"),
        ("--method magic", "Unknown method"),
        ("--window 500", "longer than the spread"),
        ("--modes 0", "modes"),
        ("--config absent.toml", "no such settings file"),
    ],
)
def test_impossible_settings_give_one_line_and_leave_nothing(data, tmp_path, capsys, flags, cause):
    assert main(["run", str(data / "wghs/11.dat"), "-o", str(tmp_path / "out"), *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()
