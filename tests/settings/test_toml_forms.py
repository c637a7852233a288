import pytest

from bidsconn.errors import UsageError
from bidsconn.methods.options import OPTIONS
from bidsconn.settings.toml import read_toml

CLEAN = 'select = ["Précuneus", "a;b"]\nhigh_pass = 0.01\nper_run = true\n[cdd]\nreplicates = 200\n'


def read(tmp_path, content):
    path = tmp_path / "settings.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_toml(path, OPTIONS)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("0.01", "0,01  # Hz"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.replace('"Précuneus"', "\u201cPrécuneus\u201d"),
        CLEAN.replace('", "', '"; "'),
        CLEAN.replace("true", "TRUE"),
        "Settings of the pilot study\n" + CLEAN,
    ],
)
def test_forms_that_mean_the_same(tmp_path, content):
    assert read(tmp_path, content) == read(tmp_path, CLEAN)


def test_a_repair_is_logged(tmp_path, caplog):
    read(tmp_path, "high_pass = 0,01")
    assert "line 1: reading 'high_pass = 0,01' as 'high_pass = 0.01'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1,200", "ambiguous"),
        ("seed = [1,5; 2,5]", "ambiguous"),
        ("high-pass: 0.01", "key = value"),
        ("seed = 1\nA title too late", "line 2"),
        ('regions = "C:\\data\\rois.tsv"', "forward slashes"),
        ("seed = 1\nseed = 2\n", "line 2"),
    ],
)
def test_what_is_not_guessed(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, text)
