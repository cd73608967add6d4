"""Imports follow the flow of the data, and the slow libraries load only when they are used."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from builders import recording

from bayes_tm.data.write import write_csv

PACKAGE = Path(__file__).parents[1] / "bayes_tm"
FLOW = [
    "data",
    "dsp",
    "model",
    "engine",
    "likelihoods",
    "noise",
    "inference",
    "instruments",
    "running",
    "benchmark",
    "campaigns",
    "report",
    "cli",
]
# A folder's own files are "". They come before its rooms if those build on them, and else after.
ROOMS = {
    "data": ["", "faults", "times", "tables", "formats"],
    "model": ["", "couplings"],
    "engine": ["spectra", "linear", "search", "mending", "", "joint"],
    "inference": ["sampling", "checks", "results", "", "choice", "job"],
    "report": ["tables", "plots", "pages", "folders", "", "campaign"],
}
# The files through which a folder is entered, and which may call on all its rooms.
DOORS = {"data/__init__.py", "model/__init__.py", "model/signals.py"}
# What users hold, and ask for its plots.
DRAWN = {
    f"inference/results/{name}.py" for name in ("result", "measured", "noise_model", "several")
}
DRAWN |= {"campaigns/result.py", "instruments/lisa/tilt.py"}
HELPERS = {"arrays", "errors", "files", "kernel", "markup", "phrases", "progress", "version"}
HELPERS |= {"claims", "significance"}
ENTRY_POINTS = {"__init__", "__main__"}
SLOW = {"arviz", "corner", "matplotlib", "dynesty"}


def part_of(path):
    """Return the folder or the top-level module to which a file belongs."""
    return Path(path.parts[0]).stem


def imports(node, package, lazy=False):
    """Yield each name that is imported, and whether that waits for a call."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, lazy) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from ((f"{module}.{alias.name}", lazy) for alias in node.names)
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
        yield ast.unparse(node.args[0]).removeprefix("f'").strip("'"), lazy
    for child in ast.iter_child_nodes(node):
        yield from imports(child, package, lazy or isinstance(node, ast.FunctionDef))


def against_the_flow(path, source):
    part = part_of(path)
    above = FLOW[: FLOW.index(part)] if part in FLOW else []
    simulator = part == "instruments" and path.as_posix() not in DRAWN
    allowed = {part, *HELPERS, *(["data", "dsp"] if simulator else above)}
    found = []
    for name, lazy in imports(ast.parse(source), ".".join(["bayes_tm", *path.parts[:-1]])):
        top, used, *_ = [*name.split("."), ""]
        plots_a_result = lazy and used == "report" and path.as_posix() in DRAWN
        released_path = lazy and used == "engine" and path == Path("model/__init__.py")
        if top == "bayes_tm" and used not in allowed and not (plots_a_result or released_path):
            found.append(f"{path} imports {name}")
        elif top == "bayes_tm" and used == part in ROOMS and path.as_posix() not in DOORS:
            parts = name.split(".")[1:]
            place = PACKAGE / part / parts[1]
            door = not place.with_suffix(".py").exists()
            door, later = door and not place.is_dir(), room_of(parts) > room_of(path.parts)
            if later or (door and ROOMS[part][0] == ""):
                found.append(f"{path} imports {name}")
    return found


def room_of(parts):
    rooms = ROOMS[parts[0]]
    return rooms.index(parts[1] if parts[1] in rooms else "")


def sources():
    return {p.relative_to(PACKAGE): p.read_text("utf-8") for p in PACKAGE.rglob("*.py")}


def test_every_folder_has_a_place_in_the_flow():
    assert {part_of(path) for path in sources()} == {*FLOW, *HELPERS, *ENTRY_POINTS}


@pytest.mark.parametrize("folder", ROOMS)
def test_every_room_has_a_place_a_guide_and_tests(folder):
    rooms = {path.parent.name for path in (PACKAGE / folder).glob("*/__init__.py")}
    assert rooms == set(ROOMS[folder]) - {""}
    for room in rooms:
        guide = " ".join((PACKAGE / folder / room / "__init__.py").read_text("utf-8").split())
        assert all(words in guide for words in ("In:", "Out:", "Start at")), room
        assert list((Path(__file__).parent / folder / room).glob("test_*.py")), room


def test_a_folder_imports_only_from_those_above_it():
    inner = {path: text for path, text in sources().items() if part_of(path) not in ENTRY_POINTS}
    assert [fault for item in inner.items() for fault in against_the_flow(*item)] == []


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("data/read.py", "from bayes_tm.dsp.welch import welch"),
        ("data/read.py", "from ..model import Model"),
        ("data/read.py", "from bayes_tm import Model"),
        ("data/read.py", "import bayes_tm"),
        ("data/read.py", "importlib.import_module(f'bayes_tm.cli.{name}')"),
        ("data/recording.py", "from bayes_tm.data.times.grid import Grid"),
        ("data/times/grid.py", "from bayes_tm.data import read"),
        ("engine/spectra/bins.py", "from bayes_tm.engine.search.settle import settle"),
        ("model/couplings/gain.py", "from bayes_tm.engine.model import Model"),
        ("inference/checks/lags.py", "from ..results.result import Result"),
        ("noise/bands.py", "from bayes_tm.inference.results.estimate import evenly"),
        ("running/keys.py", "from bayes_tm.benchmark.dimension import Design"),
        ("errors.py", "import bayes_tm.data"),
        ("instruments/lpf/loops.py", "from bayes_tm.model import Model"),
        ("benchmark/comparison.py", "def show():\n    from bayes_tm import report"),
        ("inference/results/result.py", "from bayes_tm.report.pages.fit import page"),
        ("inference/sample.py", "def show():\n    from bayes_tm.report.pages.fit import page"),
    ],
)
def test_an_import_against_the_flow_is_noticed(path, source):
    assert len(against_the_flow(Path(path), source)) == 1


def test_the_engine_names_no_kind_of_coupling():
    for path, text in sources().items():
        if part_of(path) in ("engine", "likelihoods", "noise"):
            names = [name for name, _ in imports(ast.parse(text), "bayes_tm")]
            assert not [name for name in names if "model.couplings" in name], path


def test_the_numerical_code_has_no_circle_of_imports():
    """Hints of types do not count, nor the plots that a result loads when it is asked for one."""
    trees = {path.with_suffix("").parts: ast.parse(text) for path, text in sources().items()}
    graph = {}
    for parts, tree in trees.items():
        if parts[0] in FLOW[1 : FLOW.index("instruments")] and parts[-1] != "__init__":
            nodes = [node for node in tree.body if not isinstance(node, ast.If)]
            names = [name for node in nodes for name, lazy in imports(node, "bayes_tm") if not lazy]
            places = [tuple(name.split(".")[1:]) for name in names]
            graph[parts] = {p for place in places for p in (place, place[:-1]) if p in trees}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index(("engine", "settled_fit")) < order.index(("inference", "results", "result"))


@pytest.mark.parametrize(
    "arguments", [["-c", "import bayes_tm"], ["-m", "bayes_tm", "--help"]], ids=["import", "help"]
)
def test_starting_loads_no_slow_library(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert {"bayes_tm", "numpy"} <= loaded
    assert not loaded & SLOW


def test_a_plain_fit_from_the_shell_loads_none_of_the_slowest(tmp_path):
    write_csv(tmp_path / "run.csv", recording())
    script = "import sys; from bayes_tm.cli.main import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "fit", "run.csv", "--target", "x", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = set(run.stdout.splitlines()[-1].split())
    assert "emcee" in loaded
    assert not loaded & {*SLOW, "arviz_stats", "scipy.stats", "scipy.signal", "h5py", "xarray"}
