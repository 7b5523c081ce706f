"""Runs the baselines that need an environment of their own."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / ".venv-peers"
PEERS = "statsforecast==2.1.1", "hierarchicalforecast==1.5.3"


def peer(*arguments: object) -> Any:
    """What `peers.py` prints. statsforecast needs pandas under 3; the first call installs it."""
    python, ready = FOLDER / "bin/python", FOLDER / ".installed-2"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
        install = [python, "-m", "pip", "install", "--quiet", *PEERS]
        subprocess.run(install, check=True, stdout=sys.stderr)
        ready.touch()
    command = [python, Path(__file__).with_name("peers.py"), *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def release(commit: str) -> Path:
    """The source of an earlier release, which runs on this environment's libraries."""
    folder = ROOT / ".releases" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder
