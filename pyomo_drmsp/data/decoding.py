"""Turn a text file's bytes into text."""

import re

from pyomo_drmsp.data.grid import Source

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)]
_SAMPLE_BYTES = 65_536
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
# Western text has neither long runs of accented letters nor symbols inside its words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0–—…]{3}|[A-Za-z][¡-¬¯³¹¼-¿×÷][a-z]{2}")


def decode(content: bytes, source: Source, encoding: str | None) -> str:
    """Return the text, with every kind of line end as a line feed."""
    if (encoding := encoding or _unicode_encoding(content)) is None:
        encoding = source.guessed_encoding = _code_page(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise source.error(f"encoding={encoding!r} is not the name of a text encoding") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise source.error(f"this is not {encoding} text; name the right one with encoding=", line) from None
    text = text.rstrip("\x00\x1a")  # padding, and the DOS end-of-file mark
    if _CONTROL_CHARACTER.search(text, 0, _SAMPLE_BYTES):
        raise source.error("this is neither text nor a workbook; save it as CSV or xlsx")
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(content: bytes) -> str | None:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):  # longest mark first
        if content.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each digit.
    sample = content[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decoded(content, "utf-8") is not None else None


def _code_page(content: bytes) -> str:
    """Guess a Windows code page from the lines that are not ASCII, as digits would drown them."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in content.splitlines() if not line.isascii())
    sample = lines[:_SAMPLE_BYTES] + lines[_SAMPLE_BYTES:].partition(b"\n")[0]
    # A few accented names are too little for statistics, so the commonest page gets the first try.
    if (western := _decoded(sample, "cp1252")) is not None and not _NOT_WESTERN.search(western):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None
