"""The runner on a real Dask cluster on loopback."""

import logging
import os
import socket
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from bayes_tm import InputError
from bayes_tm.benchmark.runner import StudyOptions, run_study


@pytest.fixture
def dask_config(tmp_path):
    pytest.importorskip("distributed")
    import dask

    settings = {
        "temporary-directory": str(tmp_path),
        "distributed.scheduler.allowed-failures": 1,  # each death costs a restart
        "distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2,
    }
    environment = dict(os.environ)
    with dask.config.set(settings):
        yield dask.config
    os.environ.clear()  # Dask sets its workers' variables in this process
    os.environ.update(environment)


def local_cluster(**settings):
    from distributed import LocalCluster

    return LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **settings,
    )


def test_a_cluster_that_loses_workers_gives_the_same_outcomes(dask_config, tmp_path):
    parent, died = os.getpid(), tmp_path / "died"

    def fit(seed):
        if seed == 2:
            raise ValueError("no peak")
        if os.getpid() != parent and (seed == 11 or (seed == 4 and not died.exists())):
            (died if seed == 4 else tmp_path / "fatal").touch()
            os._exit(1)
        threads = {pool["num_threads"] for pool in threadpool_info()}
        return {"x": np.random.default_rng(seed).normal(size=3), "threads": sorted(threads)}

    with local_cluster(n_workers=2, threads_per_worker=2) as cluster:
        options = StudyOptions(scheduler=cluster.scheduler_address, store=tmp_path / "store")
        outcomes = run_study(fit, range(12), options)
        cluster.wait_for_workers(2, timeout=60)  # closing times out on one that is still restarting
    assert died.exists()
    assert "worker process died" in outcomes[11].error
    assert outcomes[:11] == run_study(fit, range(11), StudyOptions(workers=1))

    again = run_study(fit, range(12), StudyOptions(workers=1, store=options.store))
    assert [o.task for o in again if not o.resumed] == [2, 11]


def test_a_scheduler_that_does_not_answer(dask_config):
    with socket.socket() as silent, dask_config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at '{address}'"):
            run_study(dict, [()], StudyOptions(scheduler=address))


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "bayes-tm\[dask\]"'):
        run_study(dict, [()], StudyOptions(scheduler="unused"))


@pytest.mark.parametrize(
    ("distributed", "cause"),
    [("2026.1.0", "dask 2025.3.0 and distributed 2026.1.0"), ("2025.3.0", "no name 'HLGExpr'")],
)
def test_a_broken_dask_is_not_called_absent(monkeypatch, tmp_path, distributed, cause):
    (tmp_path / "distributed.py").write_text("raise ImportError(\"no name 'HLGExpr'\")")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "distributed", raising=False)
    versions = {"dask": "2025.3.0", "distributed": distributed}
    monkeypatch.setattr("importlib.metadata.version", versions.get)
    with pytest.raises(InputError, match=f'{cause}.*pip install "distributed==2025.3.0"'):
        run_study(dict, [()], StudyOptions(scheduler="unused"))
