"""The command as a real process: interrupted, killed, or short of a worker."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import formulations as fm
from formulations.cli import main
from tests.reference.examples import SHELF
from tests.studies.test_batch import assert_complete, setups

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and sends POSIX signals")

ROWS = 200
ROOT = Path(__file__).parents[2]
LAUNCH = (
    "import signal, sys; from formulations.cli import main;"
    "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
)


class Run:
    def __init__(self, folder):
        parameters = "".join(f"{name} = {value}\n" for name, value in SHELF.items())
        (folder / "shelf.toml").write_text(f'model = "single-item"\n[parameters]\n{parameters}')
        setups(ROWS).to_csv(folder / "rows.csv", index=False)
        self.folder, self.results, self.process = folder, folder / "rows-results.csv", None
        self.command = ["batch", str(folder / "shelf.toml"), str(folder / "rows.csv")]

    def start(self, jobs):
        """Returns once some rows are written."""
        self.process = subprocess.Popen(
            [sys.executable, "-c", LAUNCH, *self.command, f"--jobs={jobs}"],
            cwd=ROOT,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        while not self.results.exists() or self.results.read_bytes().count(b"\n") < 10:
            assert self.process.poll() is None, self.process.stderr.read()
            time.sleep(0.005)
        return self.process.pid

    def finish(self):
        """Workers share the pipe, so it closes only when none of them is left."""
        _, message = self.process.communicate(timeout=60)
        assert "Traceback" not in message
        return self.process.returncode, message

    def assert_resumes(self):
        assert self.results.read_bytes().count(b"\n") <= ROWS
        assert main(self.command) == 2
        assert main([*self.command, "--resume"]) == 0
        summary = fm.batch(fm.load(self.command[1]), self.command[2], self.results, resume=True)
        assert summary.resumed == ROWS
        assert_complete(summary.table(), ROWS)


@pytest.fixture
def run(tmp_path):
    yield (started := Run(tmp_path))
    if started.process and started.process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(started.process.pid, signal.SIGKILL)


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c(run, jobs):
    os.killpg(run.start(jobs), signal.SIGINT)
    code, message = run.finish()
    assert code == 130 and "--resume" in message
    run.assert_resumes()


def test_a_kill_leaves_no_workers_and_no_lock(run, capfd):
    os.kill(parent := run.start(2), signal.SIGSTOP)
    assert main([*run.command, "--resume"]) == 2
    assert "another batch is writing" in capfd.readouterr().err
    os.kill(parent, signal.SIGKILL)
    run.finish()
    run.assert_resumes()


def test_a_crashed_worker(run):
    parent = run.start(2)
    worker = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()[-1]
    os.kill(int(worker), signal.SIGKILL)
    code, message = run.finish()
    assert code == 4 and "worker crashed" in message and "--resume" in message
    run.assert_resumes()
