"""Fetches a study's data from its authors."""

import hashlib
import http.client
import os
import tempfile
import urllib.parse
import urllib.request
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from storage.errors import InputError, redact

MIRROR = "WPFSWEEP_DATA_URL"
AUTHORS = (
    "https://raw.githubusercontent.com/dominickeehan/wasserstein-probability-flows/"
    "dc83831dd30661751ed7a8c9773c8549f1b3964c"
)
MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class Download:
    """Names a file in the WPF authors' repository, and gives its checksum."""

    name: str
    sha256: str

    def matches(self, content: bytes) -> bool:
        """Return whether the content has the checksum, ignoring line ends and a byte-order mark."""
        text = content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").rstrip(b"\n") + b"\n"
        return hashlib.sha256(text).hexdigest() == self.sha256

    def fetch(self) -> Path:
        """Return the path of the checked file. Download it unless it is in the user's cache."""
        cache = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser() / "wpfsweep"
        with suppress(OSError):
            if self.matches((cache / self.name).read_bytes()):
                return cache / self.name
        url = f"{os.environ.get(MIRROR, AUTHORS).rstrip('/')}/{urllib.parse.quote(self.name)}"
        try:
            with urllib.request.urlopen(url, timeout=30) as response:
                content = response.read(MAX_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"Cannot download {redact(url)} ({error}); fetch it another way and give "
                "it as --data."
            ) from None
        if not self.matches(content):
            raise InputError(
                f"{redact(url)} does not have the expected checksum; give the authors' "
                "file as --data."
            )
        try:
            cache.mkdir(parents=True, exist_ok=True)
            (cache / self.name).write_bytes(content)
        except OSError:
            cache = Path(tempfile.mkdtemp(prefix="wpfsweep-"))
            (cache / self.name).write_bytes(content)
        return cache / self.name
