import gc
import os
import re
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
gc.set_threshold(50_000)  # as the command does
os.fsync = lambda descriptor: None  # no power is cut here; processes that the tests start do sync


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("WPFSWEEP_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip here: {report.longrepr}"
    return report


def missing_data():
    """The files that are not at hand, with their sources as the manual's table gives them."""
    folder, missing = os.environ.get("WPFSWEEP_TEST_DATA"), {}
    manual = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
    for files, source in re.findall(r"^\| (`\S+\.csv.*?) \| (.*) \|$", manual, re.M):
        names = [
            n for n in re.findall("`(.*?)`", files) if not folder or not Path(folder, n).exists()
        ]
        missing |= {", ".join(names): source} if names else {}
    return missing


@pytest.fixture(scope="session")
def data():
    if missing_data():
        pytest.skip("set WPFSWEEP_TEST_DATA to the folder of real data sets")
    return Path(os.environ["WPFSWEEP_TEST_DATA"]).resolve()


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


def pytest_terminal_summary(terminalreporter):
    if missing := missing_data():
        terminalreporter.section("real data is missing, so the tests on it were not run", red=True)
        for files, source in missing.items():
            terminalreporter.line(f"{files}: {source}")
        terminalreporter.line("Put these in one folder, and name it in WPFSWEEP_TEST_DATA.")
