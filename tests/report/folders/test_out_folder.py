"""`--out`, `save` and `write` lose nothing of the user's, and never mix two runs."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from builders import command, fit, recording

import bayes_tm as btm
from bayes_tm.data.write import write_csv, write_table

STORED = Path(__file__).parents[2] / "stored" / "result-format-1.nc"
FIT = "--target x --seed 1 --ess 200"
FIRST_RELEASE = (
    "posterior.nc summary.json report.html corner.png residual.csv residual-2.csv noise.csv "
    "noise-2.csv budget.png budget-2.png"
)
STUDIES = {
    "comparison.csv": "compare a.csv --target x",
    "calibration.json": "calibrate --statistic phi --simulations 10 --signals 1 --workers 1",
    "summary.csv": "benchmark --signals 1 --statistics phi --samplers optimiser --repeats 1 "
    "--samples 4096 --workers 1",
}


def small(seed=0):
    return recording([1.0], [0.3], 2048, seed)


def contents(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


def kept(folder):
    return {name: data for name, data in contents(folder).items() if ".kept" in name}


def python(*arguments, environment=None, **options):
    line = [sys.executable, *arguments]
    return subprocess.run(line, env=os.environ | (environment or {}), text=True, **options)


@pytest.fixture(scope="module")
def result():
    return fit(small())


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Two recordings, and in `fit` an earlier fit of both."""
    folder = tmp_path_factory.mktemp("start")
    write_csv(folder / "a.csv", small())
    write_csv(folder / "b.csv", small(1))
    fit([small(), small(1)]).write(folder / "fit")
    return folder


@pytest.fixture(autouse=True)
def inside(start, tmp_path, monkeypatch, blank_plots):
    monkeypatch.chdir(shutil.copytree(start, tmp_path / "work"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("mine").mkdir()


@pytest.fixture
def run(capsys):
    """Return a function that runs a line, checks its exit status, and returns standard error."""

    def run(line, status=0):
        found, out, err = command(capsys, *line.split())
        assert found == status, err
        assert status != 2 or out == ""
        return err

    return run


# Inputs


@pytest.mark.parametrize(
    ("line", "name", "link"),
    [
        (f"fit mine/residual.csv {FIT}", "residual.csv", None),
        (f"fit fit/../mine/./noise.csv {FIT}", "noise.csv", None),
        (f"fit ~/../work/mine/noise.csv {FIT}", "noise.csv", None),
        (f"fit b.csv mine/noise-2.csv {FIT}", "noise-2.csv", None),
        (f"fit other.csv {FIT}", "residual.csv", os.symlink),
        (f"fit other.csv {FIT}", "residual.csv", os.link),
        (f"fit other.csv {FIT}", "residual.csv", lambda a, b: (a.rename(b), a.symlink_to(b))),
        (f"fit b.csv {FIT} --statistic f --psd mine/noise.csv", "noise.csv", None),
        ("apply fit mine/noise.csv", "noise.csv", None),
        ("compare mine/comparison.csv --target x", "comparison.csv", None),
        ("compare b.csv --target x --quiet mine/comparison.csv", "comparison.csv", None),
    ],
)
def test_an_input_is_refused_and_another_folder_works(run, no_plots, line, name, link):
    Path.home().mkdir()
    shutil.copy("a.csv", Path("mine", name))
    if link:
        link(Path("mine", name).absolute(), Path("other.csv").absolute())
    before = contents(".")
    assert "Name another folder" in run(f"{line} --out mine", 2)
    assert contents(".") == before
    run(f"{line} --out another")


@pytest.mark.parametrize("name", ["noise.csv", "noise-2.csv"])
@pytest.mark.usefixtures("no_plots")
def test_so_is_an_earlier_fits_spectrum(run, name):
    before = contents("fit")
    Path("alias").symlink_to("fit")
    assert name in run(f"fit a.csv {FIT} --statistic f --psd fit/{name} --out alias", 2)
    assert contents("fit") == before


@pytest.mark.usefixtures("no_plots")
def test_and_the_calibration(run):
    shutil.copy("fit/posterior.nc", "mine/summary.json")
    assert "Name another folder" in run("apply mine/summary.json a.csv --out mine", 2)
    assert "Name another folder" in run("apply fit a.csv --out fit", 2)
    run("apply mine/summary.json a.csv --out another")


@pytest.mark.parametrize("name", ["mine/noise-2.csv", "mine/checkpoint.npz"])
def test_an_input_that_is_not_in_the_way_stays_where_it_is(run, no_plots, name):
    shutil.copy("a.csv", name)
    assert run(f"fit {name} {FIT} --out mine") == ""
    assert Path(name).read_bytes() == Path("a.csv").read_bytes()


@pytest.mark.parametrize("name", ["./a.csv", "mine/posterior.nc", "fit/summary.json"])
def test_a_checkpoint_takes_no_other_files_place(run, no_plots, name):
    before, line = contents("."), f"fit a.csv {FIT} --out mine --checkpoint"
    advice = run(f"{line} {name}", 2)
    assert "Name another file" in advice
    assert "Delete" not in advice
    assert contents(".") == before
    run(f"{line} another.npz")


def test_a_loaded_result_is_written_around_its_own_file(no_plots):
    before = Path("fit/posterior.nc").stat()
    Path("fit/noise.csv").unlink()
    btm.load("fit/posterior.nc").write("fit")
    after = Path("fit/posterior.nc").stat()
    assert (after.st_ino, after.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert Path("fit/noise.csv").exists()
    assert kept("fit") == {}


def test_or_refused_if_that_file_is_in_the_way(no_plots):
    loaded = btm.load(shutil.copy("fit/posterior.nc", "mine/summary.json"))
    with pytest.raises(btm.InputError, match="Name another folder"):
        loaded.write("mine")
    loaded.write("another")
    assert btm.load("mine/summary.json").to_dict() == btm.load("another/posterior.nc").to_dict()


@pytest.mark.parametrize("line", [f"fit a.csv {FIT}", "demo generic", "apply fit a.csv"])
def test_a_place_that_cannot_be_written_is_refused_before_the_work(run, no_plots, line):
    assert "Choose another place" in run(f"{line} --out a.csv/results", 2)
    run(f"{line} --out results")


# Other files of the user's


def test_foreign_files_are_kept_and_the_command_says_so(run):
    names = ["posterior.nc", "noise.csv", "corner.png", ".bayes-tm-fit.json"]
    for name in [*names, "noise.kept.csv", "notes.txt", "checkpoint.npz"]:
        Path("mine", name).write_text(name)
    Path("mine/report.html").mkdir()
    Path("mine/report.html/index").write_text("index")
    Path("mine/residual.csv").symlink_to("../b.csv")
    before = set(contents("mine").values())
    told = run(f"fit a.csv {FIT} --out mine")
    assert before <= set(contents("mine").values())
    assert told.count("is kept as") == len(names) + 2
    assert "'noise.kept-2.csv'" in told
    assert Path("mine/residual.kept.csv").is_symlink()
    assert run(f"fit a.csv {FIT} --out mine") == ""


def test_files_of_ours_that_were_edited_are_kept(result, no_plots):
    for name in ("noise.csv", "noise-2.csv"):
        Path("fit", name).write_text(Path("fit", name).read_text() + "# checked\n")
    with pytest.warns(UserWarning, match="is kept as"):
        result.write("fit")
    assert set(kept("fit")) == {"noise.kept.csv", "noise-2.kept.csv"}
    assert all(data.endswith(b"# checked\n") for data in kept("fit").values())
    assert not list(Path("fit").glob("*-2.csv"))


@pytest.mark.parametrize("name", STUDIES)
def test_the_studies_keep_files_too_and_share_a_folder_with_a_fit(capsys, name):
    before = contents("fit")
    for file in (name, "store"):
        Path("fit", file).write_text("mine")
    for expected in (2, 0):
        told = command(capsys, *STUDIES[name].split(), "--out", "fit")[2]
        assert told.count("is kept as") == expected
    assert list(kept("fit").values()) == [b"mine"] * 2
    assert before.items() <= contents("fit").items()


def test_a_ledger_removes_nothing_outside_its_folder(result, no_plots):
    ledger = Path("fit/.bayes-tm-fit.json")
    ledger.write_text(ledger.read_text().replace('"noise-2.csv"', '"../copy.csv"'))
    shutil.copy("fit/noise-2.csv", "copy.csv")
    with pytest.warns(UserWarning, match="is kept as"):
        result.write("fit")
    assert Path("copy.csv").exists()


def test_simulate_replaces_its_file_but_no_pipe(run):
    line = "simulate generic --samples 100 --out"
    os.mkfifo("pipe")
    assert "Choose another place" in run(f"{line} pipe", 2)
    assert "Choose another place" in run(f"{line} .", 2)
    assert Path("pipe").is_fifo()
    assert run(f"{line} a.csv") == ""
    assert len(btm.read("a.csv")) == 100
    assert kept(".") == {}


# One run at a time


def as_the_first_release_left_it():
    shutil.copy(STORED, "mine/posterior.nc")
    btm.load(STORED).write("mine")
    for path in Path("mine").iterdir():
        if path.name not in FIRST_RELEASE.split():
            path.unlink()


@pytest.mark.parametrize("folder", ["fit", "mine"])
def test_a_new_fit_replaces_an_earlier_one_as_a_whole(run, folder):
    if folder == "mine":
        as_the_first_release_left_it()
    assert run(f"fit a.csv {FIT} --out {folder}") == ""
    run(f"fit a.csv {FIT} --out fresh")
    assert contents(folder).keys() == contents("fresh").keys()


def test_edits_to_a_fit_of_the_first_release_are_kept(run):
    as_the_first_release_left_it()
    edits = {
        "summary.json": (b'"seed": 1', b'"seed": 2'),
        "residual-2.csv": (b"0.5,", b"0.6,"),
        "noise.csv": (b"asd,", b"ASD,"),
        "corner.png": (b"IEND", b"IEND "),
        "report.html": (b"</body>", b"<p>Checked.</p></body>"),
    }
    for name, edit in edits.items():
        Path("mine", name).write_bytes(Path("mine", name).read_bytes().replace(*edit))
    shutil.copy("mine/noise-2.csv", "mine/noise-3.csv")  # It has outlived a fit of three.
    run(f"fit a.csv {FIT} --out mine")
    assert {name.replace(".kept", "") for name in kept("mine")} == {*edits, "noise-3.csv"}


def test_apply_and_fit_replace_each_others_files(run, no_plots):
    run("apply fit a.csv b.csv --out mine")
    run("apply fit a.csv --out mine")
    assert not list(Path("mine").glob("*-2.*"))
    run("apply fit a.csv b.csv --out mine")
    assert run(f"fit a.csv {FIT} --out mine") == ""
    assert not list(Path("mine").glob("*-2.*"))


def test_a_full_disk_leaves_the_earlier_fit_whole(result, monkeypatch):
    def full(path, columns):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents("fit")
    monkeypatch.setattr("bayes_tm.report.folders.fit.write_table", full)
    with pytest.raises(btm.InputError, match="cannot write 'fit': No space"):
        result.write("fit")
    assert contents("fit") == before


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".")}


@pytest.fixture
def saved_once(result, tmp_path, monkeypatch):
    """For tests that write one result dozens of times, where NetCDF would take most of the time."""
    result.save(path := tmp_path / "once.nc")
    monkeypatch.setattr(type(result), "save", lambda _, target: shutil.copy(path, target))


def test_no_moment_of_a_write_mixes_two_fits(result, no_plots, saved_once, monkeypatch):
    """A copy of the folder before each renaming is what a kill at that moment would leave."""
    old, replace, moments = visible("fit"), os.replace, []

    def watched(source, target):
        moments.append(shutil.copytree("fit", f"killed-{len(moments)}"))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        result.write("fit")
    new = visible("fit")
    assert len(moments) > len(new)
    for folder in moments:
        assert visible(folder).items() <= old.items() or visible(folder).items() <= new.items()
        result.write(folder)
        assert sorted(os.listdir(folder)) == sorted(os.listdir("fit"))


def test_ctrl_c_at_any_moment_leaves_a_whole_fit(result, no_plots, saved_once, monkeypatch):
    old, replace = visible("fit"), os.replace
    for moment in itertools.count():
        calls = itertools.count(-moment)

        def interrupted(source, target, calls=calls):
            replace(source, target)
            if next(calls) == 0:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", interrupted)
            result.write("fit")
        if visible("fit") != old:
            break
    assert {"posterior.nc", "summary.json", "residual.csv", "noise.csv"} <= set(visible("fit"))
    assert not visible("fit").items() & old.items()


def test_partial_files_are_cleared_unless_their_writer_lives(run, result, no_plots):
    dead = python("-c", "import os; print(os.getpid())", capture_output=True).stdout.strip()
    stale = [f"fit/.noise-2.{dead}.part.csv", f"fit/.checkpoint.{dead}.part.npz"]
    stale += [f".saved.{dead}.part.nc", f"fit/store/.0a1b.{dead}.part.json"]
    others = [f".saved.{os.getppid()}.part.nc", f"fit/.notes.{dead}.part.csv"]
    Path("fit/store").mkdir()
    for name in stale + others:
        Path(name).touch()
    run(f"fit a.csv {FIT} --out fit")
    run("compare a.csv --target x --out fit")
    result.save("saved.nc")
    assert [name for name in stale + others if Path(name).exists()] == others


def test_a_file_must_be_listed_before_it_is_written():
    from bayes_tm.report.folders.contents import COMPARE
    from bayes_tm.report.folders.destination import Destination

    with pytest.raises(LookupError, match=r"extra\.csv"):
        Destination("mine", COMPARE).write(lambda into: (into / "extra.csv").touch())
    assert os.listdir("mine") == []


# The home folder


def test_a_tilde_is_the_home_folder(run, result, no_plots):
    run("simulate generic --samples 2048 --signals 1 --out=~/made.csv")
    run(f"fit ~/made.csv {FIT} --out=~/results --checkpoint=~/state/run.npz")
    run("apply ~/results ~/made.csv --out=~/applied")
    run("compare ~/made.csv --target x --out=~/compared")
    result.save("~/fit.nc")
    btm.load("~/fit.nc").write("~/written")
    btm.sample(btm.Phi(btm.Model(small(), "x")), checkpoint="~/python/run.npz")
    expected = "applied compared fit.nc made.csv python results state written"
    assert sorted(os.listdir(Path.home())) == expected.split()
    assert "SHA-256 of made.csv" in (Path.home() / "results/report.html").read_text("utf-8")
    assert not Path("~").exists()
    result.save("./~/here.nc")
    assert os.listdir("~") == ["here.nc"]
    assert btm.load("./~/here.nc").to_dict() == result.to_dict()


# Drawing and printing


@pytest.mark.parametrize(
    ("backend", "line", "plot"),
    [
        ("module://absent.backend_inline", f"fit a.csv {FIT}", "corner.png"),
        ("absent", f"fit a.csv {FIT} --sampler dynesty", "corner.png"),
        ("absent", "apply fit a.csv", "noise.png"),
        ("absent", STUDIES["summary.csv"], "dimension.png"),
    ],
)
def test_an_absent_back_end_costs_nothing(backend, line, plot):
    arguments = ["-m", "bayes_tm", *line.split(), "--out", "mine"]
    done = python(*arguments, environment={"MPLBACKEND": backend}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert Path("mine", plot).read_bytes().startswith(b"\x89PNG")


def test_the_result_is_saved_before_matplotlib_is_even_loaded():
    script = "import sys; sys.modules['matplotlib'] = None; import bayes_tm.cli.main as m; "
    arguments = ["fit", "a.csv", *FIT.split(), "--out", "fit"]
    done = python("-c", f"{script}sys.exit(m.main())", *arguments, capture_output=True)
    assert done.returncode == 2
    assert "the results are saved in 'fit', but the plots are not" in done.stderr
    assert btm.load("fit/posterior.nc").recording_count == 1
    assert not list(Path("fit").glob("*.png"))


def test_a_closed_standard_output_costs_no_files():
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "bayes_tm", "fit", "a.csv", *FIT.split(), "--out", "mine", stdout=writer)
    os.close(writer)
    assert done.returncode == 141
    assert {"posterior.nc", "report.html"} <= set(os.listdir("mine"))


# Names


def test_names_with_a_nul_or_a_lone_surrogate_are_saved_and_come_back():
    data, names = recording(), {"x": "x\udcff", "s1": "a\0b", "s2": "\ud800"}
    units = dict.fromkeys(names.values(), "\udcb5m\0")
    odd = btm.Recording({names[name]: data[name] for name in names}, 1.0, units=units)
    result = btm.sample(btm.Phi(btm.Model(odd, names["x"])), seed=1)
    result.write("mine")
    loaded = btm.load("mine/posterior.nc")
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_array_equal(loaded.amplitudes["a\0b"], result.amplitudes["a\0b"])
    assert list(loaded.to_arviz().posterior["signal"].values) == [r"a\x00b", r"\ud800"]
    assert btm.read("mine/residual.csv").units == {r"x\udcff": r"\udcb5m\x00"}
    write_table("cells.csv", {"parameter": list(names.values())})
    assert Path("cells.csv").read_text().split()[1:] == [r"x\udcff", r"a\x00b", r"\ud800"]


@pytest.mark.parametrize("path", ["a\0b", "\ud800", None])
def test_what_cannot_name_a_file_is_refused(result, path):
    for use in (result.save, result.write, btm.load):
        with pytest.raises(btm.InputError, match="cannot be the name of a file"):
            use(path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_utf8(result, no_plots):
    result.write("caf\udce9")
    assert btm.load("caf\udce9/posterior.nc").to_dict() == result.to_dict()


def test_the_manual_names_every_file():
    from bayes_tm.report.folders import contents as table

    manual = (Path(__file__).parents[3] / "docs" / "cli.md").read_text("utf-8")
    listed = [value for value in vars(table).values() if isinstance(value, table.Contents)]
    assert [
        name
        for one in listed
        for name in replace(one, formats=()).names()
        if f"`{name}`" not in manual
    ] == []
