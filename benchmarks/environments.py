"""statsforecast needs pandas under 3, so it runs in an environment of its own."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / ".venv-peers"


def peer(*arguments: object) -> Any:
    """What `peers.py` prints for these arguments. The first call installs statsforecast."""
    python, ready = FOLDER / "bin/python", FOLDER / ".installed"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "statsforecast==2.1.1"]
        subprocess.run(install, check=True, stdout=sys.stderr)
        ready.touch()
    command = [python, Path(__file__).with_name("peers.py"), *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
