"""The folders of an earlier run's targets are replaced with the rest of it."""

import pytest

from bayes_tm import InputError
from bayes_tm.files import write_json
from bayes_tm.report.folders.contents import FIT
from bayes_tm.report.folders.destination import Destination


def files(*names, targets=""):
    def save(into):
        for name in ("summary.json", *names):
            write_json(into / name, {"targets": dict.fromkeys(targets)})

    return save


@pytest.fixture
def out(tmp_path):
    """A run of three targets. The user has since made a fourth folder with a fit of their own."""
    folder = Destination(tmp_path, FIT)
    folder.write(files("noise_matrix.csv", targets="xyz"))
    for number in (1, 2, 3, 4):
        folder.within(f"target-{number}").write(files("noise.csv"))
    return tmp_path


def test_they_go_and_the_users_files_stay(out):
    (out / "target-2" / "notes.txt").write_text("mine")
    (out / "target-3" / "noise.csv").write_text("edited")
    told = []
    Destination(out, FIT, tell=told.append).write(files())
    left = {one.name: {file.name for file in one.iterdir()} for one in out.glob("target-*")}
    assert left == {
        "target-2": {"notes.txt"},
        "target-3": {"noise.kept.csv"},
        "target-4": {"summary.json", "noise.csv", ".bayes-tm-fit.json"},
    }
    assert len(told) == 1


def test_an_input_within_one_is_refused_before_any_work(out):
    with pytest.raises(InputError, match=r"would replace its noise\.csv"):
        Destination(out, FIT, inputs=[out / "target-2" / "noise.csv"])
