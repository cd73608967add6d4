"""Small archives that unpack to far more than they should."""

import bz2
import gzip
import io
import zipfile

import pytest

from bayes_tm import InputError, read
from bayes_tm.data import limits

TABLE = b"time,x\n" + b"".join(b"%d,1.5\n" % k for k in range(4000))
LABVIEW = b"LabVIEW Measurement\t\n***End_of_Header***\nX_Value\tx\n0\t1\n"


@pytest.mark.parametrize("filler", [b"\n", b"7,1.5\n"])
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_gigabytes_in_a_small_archive_are_refused_unread(load, monkeypatch, pack, filler):
    monkeypatch.setattr(limits, "SMALL_UNPACKED", 10**6, raising=False)
    with pytest.raises(InputError, match=r"MB unpack to .* unpack it first"):
        load(pack(TABLE) + pack(filler * 10**5) * 100)


def test_a_zip_is_judged_by_its_directory(load, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_UNPACKED", 10**6, raising=False)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", TABLE + b"\n" * 10**7)
    with pytest.raises(InputError, match="MB unpack to"):
        load(packed.getvalue())


@pytest.mark.parametrize("top", [TABLE, LABVIEW, b"1.5\n" * 4000])
@pytest.mark.parametrize("filler", [b" " * 20 + b"\n", b" " * 900 + b"\n"])
def test_text_that_runs_on_without_samples_is_refused(load, monkeypatch, top, filler):
    monkeypatch.setattr(limits, "MAX_IDLE_LINES", 10**4, raising=False)
    monkeypatch.setattr(limits, "MAX_IDLE_TEXT", 10**5, raising=False)
    with pytest.raises(InputError, match="lines hold samples, and the rest are blank"):
        load(top + filler * (10**7 // len(filler)), fs=1)


def test_an_archive_past_the_memory_is_refused_from_its_opening(load, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 50 * 10**6)
    with pytest.raises(InputError, match=r"3,\d{3},\d{3} samples of 1 channels need"):
        load(gzip.compress(b"1.5\n" * 5 * 10**6, 1), fs=1)


def test_a_name_that_only_looks_like_a_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~run.csv").write_bytes(TABLE)
    assert len(read("~run.csv")) == 4000
