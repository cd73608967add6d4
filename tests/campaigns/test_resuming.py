"""One table wherever the pieces run, and only the work that is new after a kill or a change."""

import gc
import json
import logging
import os
import subprocess
import sys
import time

import pandas as pd
import pytest
from missions import quick, write_run, write_runs

import bayes_tm as btm
from bayes_tm.campaigns.campaign import run_campaign
from bayes_tm.campaigns.plan import Plan
from bayes_tm.running.runner import StudyOptions, run_study

OPTIONS = {"target": "x", "max_delay": 0, "ess": 100, "at": [0.1]}


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    """Four runs and an empty file, and what one process makes of them."""
    paths = write_runs(folder := tmp_path_factory.mktemp("mission"), 4)
    (folder / "empty.csv").touch()
    return (paths := [*paths, folder / "empty.csv"]), quick(paths)


def stored(paths, store, calibration=None, **options):
    """Run with a store, and spare the time of the plots."""
    plan = Plan(paths, calibration, None, None, ({} if calibration else OPTIONS) | options)
    return run_campaign(plan, StudyOptions(workers=1, store=store))


def test_a_log_is_told_how_far_it_has_come(mission, monkeypatch, capsys):
    monkeypatch.setattr(btm.progress, "LOG_EVERY", 0.005)
    stored(mission[0][:2], None)
    assert " s: campaign, 1 of about 2 tasks\n" in capsys.readouterr().err


def test_two_processes_and_another_order_give_the_same_table(mission):
    paths, expected = mission
    found = quick(paths[::-1], workers=2)
    pd.testing.assert_frame_equal(
        found.table[::-1].reset_index(drop=True), expected.table, check_exact=True
    )
    assert found.to_dict()["trends"] == expected.to_dict()["trends"]


def test_a_cluster_that_loses_a_worker_gives_the_same_table(mission, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    paths, expected = mission
    died = str(tmp_path / "died")

    class DiesOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if start == "executing" and not os.path.exists(died):
                open(died, "w").close()
                os._exit(1)

    monkeypatch.setattr(os, "environ", os.environ.copy())  # Dask sets its workers' variables here
    monkeypatch.chdir(paths[0].parent)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, silence_logs=logging.CRITICAL, **settings
    ) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.register_plugin(DiesOnce())
        found = quick([p.name for p in paths], workers=None, scheduler=cluster.scheduler_address)
    assert os.path.exists(died)
    assert found.to_dict() == expected.to_dict()


KILLED = """
import os, sys
from bayes_tm.cli.main import main
from bayes_tm.running.store import Store

def keep_two(self, key, report, keep=Store.keep):
    if len(os.listdir(self.folder)) == 2:
        open("waiting", "w").close()
        sys.stdin.read()
    keep(self, key, report)

Store.keep = keep_two
main()
"""


def test_a_killed_campaign_resumes(mission, tmp_path):
    paths, expected = mission
    flags = "--target x --max-delay 0 --ess 100 --at 0.1 --workers 1 --out out"
    command = [sys.executable, "-c", KILLED, "campaign", *paths, *flags.split()]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE) as process:
        while not (tmp_path / "waiting").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
    found = stored(paths, tmp_path / "out" / "store", max_delay=0.0)
    assert found.resumed == 2
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)


def test_only_new_and_changed_files_are_computed(tmp_path, monkeypatch):
    (folder := tmp_path / "before").mkdir()
    paths, store = write_runs(folder, 2), tmp_path / "store"
    first = stored(paths, store)
    paths = sorted(folder.rename(tmp_path / "after").iterdir())
    again = stored(paths, store, figure_format="pdf")
    assert (first.resumed, again.resumed) == (0, 2)
    assert again.to_dict()["runs"] == first.to_dict()["runs"]
    assert stored([write_run(tmp_path / "new.csv", 2), *paths], store).resumed == 2

    write_run(paths[0], 0, asd=3.0)
    changed = stored(paths, store)
    assert changed.resumed == 1
    assert changed.table["asd[0.1]"][0] == pytest.approx(3 * first.table["asd[0.1]"][0], rel=0.02)
    for options in ({"seed": 2}, {"band": (0.01, 0.3)}):
        assert stored(paths[1], store, **options).resumed == 0
    assert {json.loads(file.read_text())["result"]["format"] for file in store.iterdir()} == {1}
    monkeypatch.setattr("bayes_tm.campaigns.campaign.FORMAT", 2)
    assert stored(paths[1], store).resumed == 0


def test_a_large_file_counts_by_its_size_and_date(tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_tm.data.source._AT_ONCE", 0)
    monkeypatch.setattr("bayes_tm.data.source.digest", lambda _: pytest.fail("it was hashed"))
    paths, store = write_runs(tmp_path, 1), tmp_path / "store"
    assert [stored(paths, store).resumed for _ in range(2)] == [0, 1]
    os.utime(paths[0], (0, 0))
    assert stored(paths, store).resumed == 0


def test_no_piece_leaves_its_samples_behind(mission):
    def recordings():
        return sum(type(found) is btm.Recording for found in gc.get_objects())

    gc.collect()
    before = recordings()
    gc.disable()
    try:
        quick(mission[0][:2])
        assert recordings() == before
    finally:
        gc.enable()


def test_a_calibration_counts_by_its_content(tmp_path):
    paths, store = write_runs(tmp_path, 2), tmp_path / "store"
    one, other = (btm.fit(path, "x", max_delay=0, ess=100, seed=1) for path in paths)
    one.save(tmp_path / "one.nc")
    counts = [stored(paths[0], store, used).resumed for used in (one, tmp_path / "one.nc", other)]
    assert counts == [0, 1, 0]


def test_the_runner_wants_one_identity_for_each_task():
    with pytest.raises(btm.InputError, match="1 entries for 2 tasks"):
        run_study(dict, [(), ()], known_as=("method", ["one"]))
