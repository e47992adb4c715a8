"""First impressions of a single cell: is it a name, a unit, a number or a time?"""

import re
import unicodedata

_NUMBER = re.compile(r"[<>]?\s*[-+\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_MOMENT = re.compile(
    r"(?:DT#|[^\W\d_]{2,10}\.?,? )?"
    r"(?:\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d|\d{8}T\d{4,6}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r"|\d{1,4}[-/. ]*[^\W\d_]{3,10}[-/., ]+\d{2,4}|[^\W\d_]{3,10}[-. ]+\d\d?,? \d{4}"
    r"|(?:\d+ ?d(?:ays?)?,? )?\d+:\d\d)"
    r"(?:[-T_ ,.:+\dZ]*(?:[ A-Za-z.]{2,9})?)"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def tidy(cell: str) -> str:
    """Without full-width forms, no-break spaces and padding."""
    return unicodedata.normalize("NFKC", cell).strip()


def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(c for c in tidy(name).casefold() if c.isalnum() or c == "%")


def is_moment(cell: str) -> bool:
    """Whether it looks like a date, a time of day or both."""
    text = cell.strip()
    return len(text) < 60 and _MOMENT.fullmatch(text) is not None


def is_datum(cell: str) -> bool:
    text = cell.strip()
    return len(text) < 60 and (_NUMBER.fullmatch(text) is not None or is_moment(text))


def name_and_unit(header: str) -> tuple[str, str]:
    """'VFA (mg/L)' as ('VFA', 'mg/L'). The unit is empty if there are no brackets."""
    text = " ".join(tidy(header[:200]).split())
    match = _BRACKETED.fullmatch(text)
    return (match[1], match[2].strip()) if match else (text, "")


def unit_candidates(header: str) -> list[str]:
    """What could be the unit in 'Gas (cfm) north', 'Gas flow m3/d' or 'gas_m3_d', longest first."""
    text = tidy(header[:200])
    endings = [text[gap.end() :] for gap in re.finditer(r"[\s_,]+", text)]
    endings = [re.sub(r"_per_|_", "/", ending) for ending in endings]
    # A single letter is more often a label, as in 'Digester L'.
    return [*re.findall(r"[(\[]([^)\]]+)", text), *(e for e in endings if len(e) > 1 or e == "%")]


def after_name(header: str, name: str) -> str:
    """What follows a name in a header, as a unit: 'mg/L' of 'VFA, mg/L' and of 'vfa_mg_L'."""
    words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", tidy(name))))
    match = re.fullmatch(
        rf"{words}[\s_,/:.-]+(?:(?<= )in (?=\w))?(.+)", tidy(header[:200]), re.IGNORECASE
    )
    return re.sub(r"_per_|_", "/", match[1]) if match else ""
