"""A change to the user's own package is computed afresh, however it is installed and reached."""

import importlib
import site
import sys

import pytest

from bayes_tm.benchmark.runner import StudyOptions, run_study
from bayes_tm.running import sources

FILES = {
    "mine/__init__.py": "from mine.inner.deep import gain\ndef fit(task): return {'x': gain()}\n",
    "mine/inner/__init__.py": "",
    "mine/inner/deep.py": "def gain(): return 1\n",
    "mine/late.py": "def fit(task):\n    from .inner import deep\n    return {'x': deep.gain()}\n",
}
STUDIES = {
    "its function": "from mine import fit",
    "a submodule": "import mine.inner.deep\ndef fit(task): return {'x': mine.inner.deep.gain()}",
    "getattr": "import mine\ndef fit(task, name='gain'): return {'x': getattr(mine, name)()}",
    "an argument": "import mine\ndef fit(task, module=mine): return {'x': module.gain()}",
    "a late import": "def fit(task):\n    import mine\n    return {'x': mine.gain()}",
    "a late relative import": "from mine.late import fit",
}


class Package:
    """The package `mine` in a folder, and a study that uses it."""

    def __init__(self, folder, store):
        self.folder, self.options = folder, StudyOptions(workers=1, store=store)
        self.write(FILES)

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def restart(self):
        """Forget what a new process would not know."""
        for name in [name for name in sys.modules if name.partition(".")[0] in ("mine", "other")]:
            del sys.modules[name]
        sources._seen.clear()
        importlib.invalidate_caches()

    def run(self, study, restart=True):
        if restart:
            self.restart()
        namespace = {"__name__": "__main__"}
        exec(study, namespace)
        (outcome,) = run_study(namespace["fit"], [0], self.options)
        return outcome.result["x"], outcome.resumed


@pytest.fixture
def editable(tmp_path, monkeypatch):
    package = Package(tmp_path / "packages", tmp_path / "store")
    monkeypatch.syspath_prepend(package.folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield package
    package.restart()


@pytest.fixture
def installed(editable, monkeypatch):
    folders = [*site.getsitepackages(), str(editable.folder)]
    monkeypatch.setattr(site, "getsitepackages", lambda: folders)
    return editable


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    "version", ["", "__version__ = '1.0'\n"], ids=["no version", "one version"]
)
@pytest.mark.parametrize("how", ["installed", "editable"])
def test_a_changed_package_is_computed_afresh(request, how, version, study):
    package, study = request.getfixturevalue(how), STUDIES[study]
    package.write({"mine/__init__.py": version + FILES["mine/__init__.py"]})
    assert [package.run(study), package.run(study)] == [(1, False), (1, True)]
    package.write({"mine/inner/deep.py": "def gain(): return 2\n"})
    assert package.run(study) == (2, False)
    package.write({"mine/inner/deep.py": FILES["mine/inner/deep.py"]})
    assert package.run(study) == (1, True)


def test_the_data_of_an_installed_package_count(installed):
    reads = "import pathlib\ndef gain(): return pathlib.Path(__file__).with_name('g').read_text()\n"
    for value in "12":
        installed.write({"mine/inner/deep.py": reads, "mine/inner/g": value})
        assert installed.run(STUDIES["its function"]) == (value, False)


def test_a_late_import_is_followed_into_the_users_other_modules(editable):
    for value in (1, 2):
        other = f"def gain(): return {value}\n"
        editable.write({"mine/inner/deep.py": "from other import gain\n", "other.py": other})
        assert editable.run(STUDIES["a late import"]) == (value, False)


def test_results_of_the_old_code_do_not_pass_for_the_new(installed):
    study = STUDIES["its function"]
    installed.run(study)
    installed.write({"mine/inner/deep.py": "def gain(): return 2\n"})
    assert installed.run(study, restart=False) == (1, False)
    assert installed.run(study) == (2, False)


def test_results_kept_beside_the_users_code_change_nothing(editable):
    editable.run(STUDIES["getattr"])
    editable.write({"mine/results.csv": "1\n"})
    assert editable.run(STUDIES["getattr"]) == (1, True)
