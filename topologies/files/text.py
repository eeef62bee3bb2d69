"""The one place that opens an input file, and that turns its bytes into text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from consensim.common.errors import InputError, suggest
from consensim.common.wording import naming, quoted
from topologies import limits
from topologies.files import codepages
from topologies.files.codepages import decodes

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive but no .xlsx workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel or Word file; save it as .xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\x93NUMPY": "a NumPy array; write it as text with numpy.savetxt",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f\ud800-\udfff]")
_COMMON_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "big5", *codepages.TESTS)


def read_text_with_notes(path: Path, *, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The file's text, with plain line feeds, and a note if its code page had to be guessed."""
    with naming(path):
        data = read_bytes(path)
    return decoded(path, data, encoding)


def decoded(path: Path, data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Like `read_text_with_notes`, for bytes that were read from `path`."""
    with naming(path):
        for start, what in _CONTAINERS.items():
            if data.startswith(start):
                raise InputError(f"is {what}")
        stated = marked_encoding(data) or encoding or _unmarked_utf16(data) or _declared(data)
        guesses = [] if stated or decodes(data, "utf-8") else _guess(data)
        text = _decode(data, stated or next(iter(guesses), "utf-8"))
        # Joined files keep a mark at each seam, and DOS tools end a file with Ctrl-Z.
        text = _line_feeds(text).replace("\n\ufeff", "\n").lstrip("\ufeff").rstrip("\x1a")
        if _has_controls(text):
            raise InputError("holds binary data, not text; export it as a text file")
        if not text or text.isspace():
            raise InputError("is empty; check that it was saved or copied in full")
    if not guesses:
        return text, ()
    line, word = _sample(text)
    others = "".join(f" ({quoted(_sample(data.decode(e))[1])} in {e})" for e in guesses[1:])
    note = (
        f"{path.name} is not UTF-8 and was read as {guesses[0]}, in which line {line} has "
        f"{quoted(word)}{others}; if that is wrong, save it as UTF-8 or name its encoding"
    )
    return text, (note,)


def _has_controls(text: str) -> bool:
    """Searching for one character is many times faster than searching for a class of them."""
    if text.isascii():
        return any(control in text for control in _CONTROL.findall(bytes(range(32)).decode()))
    return bool(_CONTROL.search(text))


def _line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    # The doubled return is what Python's csv module writes to a text-mode file on Windows.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            data = _bounded(file)
    except FileNotFoundError:
        raise InputError(f"no such file; {_missing_mend(path)}") from None
    except IsADirectoryError:
        raise InputError("is a folder; name a file inside it") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot be read ({reason}); check the path and permissions") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= limits.MAX_FILE_BYTES:
        data = _gunzip(data)
    limits.check_bytes(len(data))
    return data


def _bounded(file: io.BufferedIOBase) -> bytes:
    """At most one byte more than the limit, which is enough to tell that it was passed."""
    return file.read(limits.MAX_FILE_BYTES + 1)


def _gunzip(data: bytes) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged or incomplete gzip file; copy it again") from None


def _missing_mend(path: Path) -> str:
    try:
        mend = suggest(path.name, sorted(other.name for other in path.parent.iterdir()))
    except OSError:
        return "its folder is missing too, so check the path"
    return mend if mend.startswith("did you mean") else "check the path"


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark states."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and punctuation in UTF-16 leave a zero in every second byte."""
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared(data: bytes) -> str | None:
    """The code page in an XML declaration. Editors leave a stale one when they convert a file."""
    match = _XML_ENCODING.match(data)
    if not match or decodes(data, "utf-8") or match[1].lower().startswith(b"utf"):
        return None
    return match[1].decode()


def _guess(data: bytes) -> list[str]:
    if _CONTROL.search(data[:4096].rstrip(b"\x1a").decode("latin-1")):
        raise InputError("holds binary data, not text; export it as a text file")
    if found := codepages.plausible(data):
        return found
    lenient = data.decode("utf-8", "replace")
    foreign = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if foreign >= 2 * lenient.count("\ufffd"):
        _decode(data, "utf-8")  # UTF-8 with a few damaged bytes: this names the line
    # What Windows-1252 leaves undefined are letters in the Windows console.
    return ["cp1252" if decodes(data, "cp1252") else "cp850"]


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_feeds(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding}; save the file as UTF-8 or name its encoding"
        ) from None
    except (LookupError, ValueError):
        mend = suggest(encoding, _COMMON_ENCODINGS)
        raise InputError(f"the encoding {quoted(encoding)} is unknown; {mend}") from None


def _sample(text: str) -> tuple[int, str]:
    """The line and the first word that depend on the code page, to judge the guess by."""
    start = next((i for i, character in enumerate(text) if not character.isascii()), 0)
    word = re.search(r"\w*[^\x00-\x7f]\w*", text[max(0, start - 20) : start + 20])
    line = text.count("\n", 0, start) + 1
    return line, word[0] if word else ""
