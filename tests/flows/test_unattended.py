"""Notices, schedules and the files in deploy/ suit the services that take them."""

import json
import re
from datetime import timedelta
from types import SimpleNamespace

import pytest
import yaml

from flows.orchestration.cron import next_run
from flows.stages.notify import check_notifications, send_notice
from storage import InputError
from support import ROOT


@pytest.mark.parametrize(("option", "parts"), [("", 2), ("?overflow=truncate", 1)])
def test_a_long_notice_fits_its_service(monkeypatch, option, parts):
    sent = []

    def receive(*arguments, data, **options):
        sent.append(json.loads(data)["message"])
        return SimpleNamespace(status_code=200, content=b"")

    monkeypatch.setattr("requests.request", receive)
    monkeypatch.setattr("requests.post", receive)
    monkeypatch.setenv("WPFSWEEP_NOTIFY", f"json://127.0.0.1:1/topic{option}")
    monkeypatch.setattr(type(check_notifications()[0]), "body_maxlen", 2000)
    lines = [f"Series {number} is left out." for number in range(120)]
    send_notice("cube", "warning", "finished", "\n".join(lines))
    assert len(sent) == parts
    assert max(map(len, sent)) <= 2000
    if not option:
        assert " ".join(sent).split() == " ".join(lines).split()


@pytest.mark.slow
@pytest.mark.parametrize("cron", ["0 2 * * MON-SUN", "0 2 1-7 * */7", "@daily"])
def test_the_first_run_is_the_one_that_prefect_schedules(cron):
    from prefect.server.schemas.schedules import CronSchedule

    first = next_run(cron, "Europe/London")
    schedule = CronSchedule(cron=cron, timezone="Europe/London")
    assert first == next(schedule._get_dates_generator(1))
    assert first.tzname() in ("GMT", "BST")
    assert first - first.now(first.tzinfo) < timedelta(days=8)


@pytest.mark.slow
@pytest.mark.parametrize("cron", ["0 2 LW * *", "0 2 31 2 *", "0 0 2 * * *", ""])
def test_a_schedule_that_prefect_cannot_keep_is_refused(cron):
    import prefect  # noqa: F401  (so that no child process is needed)

    with pytest.raises(InputError, match="is not valid"):
        next_run(cron, "UTC")


def test_compose_builds_its_image_once_and_passes_on_the_notices_address():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert [each["image"] for each in services.values() if "build" in each] == ["wpfsweep"]
    environment = services["nightly"]["environment"]
    assert environment["WPFSWEEP_NOTIFY"] == "${WPFSWEEP_NOTIFY:-}"
    assert environment["WPFSWEEP_NOTIFY_ON"] == "${WPFSWEEP_NOTIFY_ON:-always}"


def test_systemds_environment_file_has_only_plain_assignments(monkeypatch):
    lines = (ROOT / "deploy/wpfsweep.env").read_text().splitlines()
    assignments = [line for line in lines if not line.startswith("#")]
    assert all(re.fullmatch(r"[A-Z_]+=\S+", line) for line in assignments)
    for line in assignments:
        monkeypatch.setenv(*line.split("=", 1))
    assert len(check_notifications()) == 1  # the address is only parsed
