"""Bytes to lines of text."""

import codecs
import io
from collections.abc import Iterator, Sequence

from controller_service.config.text import BYTE_ORDER_MARKS
from controller_service.logs.cells import fold
from controller_service.logs.messages import option
from controller_service.logs.types import LogError

_CODE_PAGES = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp866", "mac_roman"),
)
_SAMPLE_BYTES = 65_536
_STRAY_CHARACTERS = dict.fromkeys((0, 0x1A, 0xFEFF))
_STRAY_BYTES = "digester-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def find_encoding(data: bytes, stated: str | None, headers: Sequence[str]) -> str:
    """The encoding that the file marks, else the stated one, else the one that spells `headers`.

    Digits and separators are the same bytes in every code page, so a wrong page can only garble
    names. That makes the wanted headers a surer test than letter statistics.
    """
    for mark, encoding in {**BYTE_ORDER_MARKS, codecs.BOM_UTF8: "utf-8-sig"}.items():
        if data.startswith(mark):
            return encoding
    if stated:
        try:
            b"0000".decode(stated, "replace")
        except (LookupError, UnicodeError):
            raise LogError(
                f"{stated!r} is not a known encoding: try {option('encoding', 'cp1252')}"
            ) from None
        return stated
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in sample) > len(sample) / 50:
        raise LogError("it is neither text nor a workbook: save it as CSV or xlsx, unpacked")
    foreign = [fold(header) for header in headers if not header.isascii()]
    if not foreign:
        return "utf-8"

    def spelt(page: str) -> int:
        text = fold(sample.decode(page, _STRAY_BYTES))
        return sum(header in text for header in foreign)

    return max(_CODE_PAGES, key=spelt)


def lines_of(data: bytes, encoding: str) -> Iterator[str]:
    """Lines with any line end, less the NULs of a power cut and the marks of joined files."""
    errors = "replace" if encoding.startswith(("utf-16", "utf-32")) else _STRAY_BYTES
    with io.TextIOWrapper(io.BytesIO(data), encoding, errors) as text:
        try:
            while lines := text.readlines(_SAMPLE_BYTES):
                block = "".join(lines)
                dirty = any(chr(code) in block for code in _STRAY_CHARACTERS)
                yield from [line.translate(_STRAY_CHARACTERS) for line in lines] if dirty else lines
        except UnicodeError:
            raise LogError(
                f"it is not {encoding} text: change {option('encoding', 'NAME')}"
            ) from None
