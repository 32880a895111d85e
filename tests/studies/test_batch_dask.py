import json
import socket
import sys

import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.studies import dispatch, workers
from tests.reference.examples import SHELF
from tests.studies.test_batch import assert_complete, setups

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "threads_per_worker": 1}
SERVICES = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def distributed():
    return pytest.importorskip("distributed")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)


def test_batches_and_sweeps_run_on_a_cluster(distributed, tmp_path, capfd):
    problem = fm.SingleItem(**SHELF)
    with distributed.LocalCluster(n_workers=2, scheduler_kwargs=SERVICES, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        assert_complete(fm.batch(problem, setups(40), tmp_path / "out.csv", scheduler=address).table(), 40)
        assert problem.cache.builds == 1  # for the names of the columns
        options = ["--vary=setup_cost", "--percent=40", "--json", f"--scheduler={address}"]
        assert main(["sweep", str(data_folder() / "common_cycle.toml"), *options]) == 0
    assert json.loads(capfd.readouterr().out)[1]["cost_percent"] == pytest.approx(1.6927286)


def test_a_cluster_without_workers(distributed, impatient):
    cluster = distributed.LocalCluster(n_workers=0, scheduler_kwargs=SERVICES, **LOOPBACK)
    with cluster, pytest.raises(fm.InputError, match="no workers"):
        fm.sweep(fm.SingleItem(**SHELF), scheduler=cluster.scheduler_address)


def test_an_address_that_does_not_answer(distributed, impatient, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours for the test, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(fm.InputError, match="no Dask scheduler answers"):
            fm.batch(fm.SingleItem(**SHELF), setups(1), tmp_path / "out.csv", scheduler=address)
    assert not list(tmp_path.iterdir())


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fm.InputError, match=r"epq-formulations\[dask\]"):
        fm.sweep(fm.SingleItem(**SHELF), scheduler="unused")


def test_a_client_is_an_executor_and_a_batch_outlives_its_workers(distributed, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "ABSENT_SECONDS", 0.2)
    problem, path = fm.SingleItem(**SHELF), tmp_path / "out.csv"
    cluster = distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", scheduler_kwargs=SERVICES, **LOOPBACK
    )
    with cluster, distributed.Client(cluster) as client:
        with pytest.raises(fm.InputError, match="lambda"):
            fm.batch(problem.with_cost("levy", lambda q: q.cycle_time), setups(1), executor=client.get_executor())
        fm.batch(problem, setups(3), path, executor=client)
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
        cluster.sync(cluster.workers[0].close)  # retiring it is refused while it still holds a result
        with pytest.raises(fm.SolverError, match=r"workers have gone.* 2 of 3 rows; --resume"):
            fm.batch(problem, setups(3), path, executor=client, resume=True)
    assert_complete(fm.batch(problem, setups(3), path, resume=True).table(), 3)
