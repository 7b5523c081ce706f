import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]  # no test may reach a developer's own Prefect server
os.environ.update(
    DO_NOT_TRACK="1", PREFECT_PROFILES_PATH=os.devnull, AWS_EC2_METADATA_DISABLED="true"
)
# A shell's background job ignores Ctrl-C, and would pass that on to the processes under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("WPFSWEEP_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("WPFSWEEP_TEST_DATA")
    if not folder:
        pytest.skip("set WPFSWEEP_TEST_DATA to the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder."""
    from flows.cli import main

    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)

    def call(*arguments, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["wpfsweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == code, out + err
        return SimpleNamespace(out=out, err=err)

    yield call
    signal.signal(signal.SIGTERM, handler)
