"""Detects the encoding of a text file, and converts the file to UTF-8."""

import codecs
import itertools
import re
from contextlib import suppress

from storage.errors import InputError
from storage.tables.sheet import Ledger
from storage.tables.signatures import READABLE

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# chardet chooses only among the code pages that spreadsheets save. A file's few foreign words are
# too little evidence to choose among all the encodings that it knows.
CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"),
    *("cp932", "cp949", "gb18030", "big5hkscs", "euc_jis_2004"),
]
FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*")
LETTER = "A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽžŸ"
SIGNS = bytes.fromhex("8384868788898b9b98a1a2a4a6a8acafb8b9bcbdbebf").decode("cp1252")
# These show that text was wrongly read as Western: long runs of accents, a sign inside a word, or
# a capital after a small letter.
GARBLED = re.compile(
    rf"[^\x00-\x7f\xa0]{{4}}|[{SIGNS}][{LETTER}\x80-\uffff]|[{LETTER}](?:[£¥³][a-z]|[¡¿¹¾])"
    r"|[a-zß-ÿ][À-ÖØ-Þ]|(?<![A-Za-z])[\x80-\uffff]{3}(?![A-Za-z])|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])"
)
WORDS = 20_000  # the most words on which an encoding is judged


def _is_western(words: list[bytes]) -> bool:
    """Return whether the words read well as cp1252.

    Such text is not shown to the detector, which takes a lone "°C" or "été" for Cyrillic or Korean.
    """
    try:
        texts = [word.decode("cp1252") for word in words]
    except UnicodeDecodeError:
        return False
    return 5 * sum(bool(GARBLED.search(text)) for text in texts) < len(texts)


def _code_page(content: bytes) -> str:
    """Guess the code page of a file that is not UTF-8.

    Only the distinct words that are not ASCII are judged, since the digits would drown them out.
    """
    lines = (line for line in content.splitlines() if not line.isascii())
    foreign_words = (word for line in lines for word in FOREIGN_WORD.findall(line))
    words = list(dict.fromkeys(itertools.islice(foreign_words, WORDS)))
    if _is_western(words):
        return "cp1252"
    import chardet

    for guess in chardet.detect_all(
        b" ".join(words), ignore_threshold=True, include_encodings=CODE_PAGES
    ):
        with suppress(UnicodeError, LookupError):
            content.decode(guess["encoding"] or "cp1252")
            return codecs.lookup(guess["encoding"] or "cp1252").name
    return "cp1252"


def marked_encoding(head: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a byte-order mark or the zero bytes show it, or else None."""
    encoding = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    if encoding is None and head[:64].count(0) > len(head[:64]) // 4:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return encoding


def as_utf8(content: bytes, name: str, encoding: str | None, ledger: Ledger) -> bytes:
    """Return the file's content as UTF-8, without a byte-order mark."""
    encoding = encoding or marked_encoding(content)
    if encoding is None and b"\0" not in content[:4096] and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            encoding = _code_page(content)
            ledger.note(
                f"{name} is not UTF-8 and was read as {encoding}; if that garbles its names, "
                "set data.encoding."
            )
    try:
        content = content if encoding is None else content.decode(encoding).encode()
    except (ValueError, LookupError) as error:
        raise InputError(f"{name} is not {encoding} text ({error}); set data.encoding.") from None
    if b"\0" in content[:4096]:
        raise InputError(f"{name} is not text; save the table as {READABLE}.")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
