"""Finds the Prefect server that the user has configured, and checks that it answers."""

import os
import subprocess
import sys
from pathlib import Path

from storage.errors import InputError, redact

NO_ANALYTICS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
PRINT_ADDRESS = """
from prefect.settings import get_current_settings
print("\\naddress:", get_current_settings().api.url or "")
"""


def configured_api() -> str | None:
    """Return the address in Prefect's settings, or None if they name no server.

    Prefect reads its settings once, when it is imported, which is too early for a run that may
    need a temporary server. So a child process asks it, and only if a file might name a server.
    """
    if os.environ.get("PREFECT_API_URL"):
        return os.environ["PREFECT_API_URL"]
    if "prefect" in sys.modules:
        from prefect.settings import get_current_settings

        return get_current_settings().api.url
    if not _a_file_may_name_a_server():
        return None
    child = subprocess.run(
        [sys.executable, "-P", "-c", PRINT_ADDRESS],
        env={**NO_ANALYTICS, **os.environ},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2].strip()
        raise InputError(
            f"Prefect cannot load its settings ({redact(cause)}); correct prefect.toml, .env, "
            "pyproject.toml or the Prefect profile, or run with --direct."
        )
    return child.stdout.rpartition("\naddress:")[2].strip() or None


def _a_file_may_name_a_server() -> bool:
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    return (
        os.path.exists("prefect.toml")
        or _may_mention(Path(".env"), b"prefect")
        or _may_mention(Path("pyproject.toml"), b"prefect")
        or _may_mention(profiles, b"api_url")
    )


def _may_mention(path: Path, word: bytes) -> bool:
    """Return whether a file may hold a word. A named pipe may, and is left for Prefect to read."""
    try:
        return path.is_fifo() or word in path.read_bytes().lower()
    except OSError:
        return False


def check_answers(url: str) -> None:
    """Refuse a server that does not answer a real query.

    Its health check would not do: that needs no password, and any web page passes it.
    """
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:  # Prefect, httpx and the parsers of the answer each have theirs
        raise InputError(
            f"{_describe_refusal(redact(url), error)}, or run with --direct."
        ) from None


def _describe_refusal(url: str, error: Exception) -> str:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status in (401, 403):
        return (
            f"The Prefect server at {url} refuses this client (HTTP {status}); set "
            "PREFECT_API_AUTH_STRING or PREFECT_API_KEY to what it expects"
        )
    cause = type(error).__name__ if status is None else f"HTTP {status}"
    return (
        f"No Prefect server answers at {url} ({cause}); start it, correct PREFECT_API_URL or "
        "Prefect's settings (a self-hosted server's address ends in /api), add its host to "
        "NO_PROXY if a proxy is in the way"
    )
