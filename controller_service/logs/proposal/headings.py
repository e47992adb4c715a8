"""Lists the headings of a log, and tells from its words what each column holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from controller_service.config.log import FileSettings, LogSettings
from controller_service.config.units import converts, share_by_weight, unit_in
from controller_service.logs.cells import is_moment, tidy, unit_candidates
from controller_service.logs.gathering import list_files
from controller_service.logs.headers import names_a_time, part_of_time
from controller_service.logs.layout import Layout, find_layouts, layout_of
from controller_service.logs.numbers import BLANKS
from controller_service.logs.reactors import NAME_OF_A_REACTOR
from controller_service.logs.sections import find_sections
from controller_service.logs.selection import stated_units
from controller_service.logs.sources import open_sources
from controller_service.logs.stated_units import is_amount, known_unit
from controller_service.logs.table import collect
from controller_service.logs.tags import find_tags, tags_as_header
from controller_service.logs.types import ColumnKey, LogError, NothingToReadError

FEEDSTOCK_WORDS = {
    "maize_silage": r"maize|\bcorn\b|\bmais",
    "grass_silage": r"\bgras|silage",
    "pig_slurry": r"\bpig\b|swine|schwein",
    "cattle_slurry": r"cattle|\bcow\b|dairy|slurry|manure|g(ü|ue)lle",
    "food_waste": r"food|\bfog\b|grease|\bhsw\b|high strength|biowaste|speise",
    "sewage_sludge": r"sludge|schlamm|primary|thickened|\b(t?ps|t?was)\b",
}
"""By kind of feedstock, the words that a heading has for it."""
LAB_ROLES = ("cod", "vfa", "ph", "fos_tac", "alkalinity")
_FEED = r"\bfe?ed|\bdos(e|ing|is)|influent|inflow|substrat|zulauf|f(ü|ue)tterung|\bq ?in\b|input"
_INLET = rf"{_FEED}|\b(in|inf|inlet|raw)\b"
_OUTLET = r"\b(out|eff|outlet|effluent|digestate|digested|ablauf)\b"
_OTHER = (
    r"temp|press|druck|level|\b(h2s?|co2|o2|n2|sp|hrt|srt)\b|set ?point|target|yield|specific|"
    r"reduc|destr|remov|recirc|flare|natural|storage|power|energy|speed|status|"
    r"\b(hours|hrs|time|duration|start|stop|dauer|7dayavg)\b"
)
_OF_A_FEEDSTOCK = "|".join([*FEEDSTOCK_WORDS.values(), r"\bwaste\b"]).replace("sludge|schlamm|", "")
"""Plain sludge may well be the digester's."""
_ROLES = {
    "fos_tac": r"\b(fos|vfa|va|voa|ia|acids?) ?(to )?(tac|tic|alk\w*|ta|pa)\b|ripley",
    "ph": r"\bph\b",
    "vfa": r"\b(t?vfas?|va|voa|fos|hac)\b|volatile (fatty )?acid|acetic|fetts(ä|ae)ure",
    "alkalinity": r"alkalinit|\b(alk|tac)\b",
    "loading": r"\bolr\b|\bload(ing)?\b|raumbelastung",
    "cod": r"\b[st]?cod\b|\bcsb\b",
    "vs": r"\b(t?vs|ots|otr|odm)\b|volatile solids",
    "ts": r"\b(ts|tr|dm)\b|total solids|dry matter",
    "methane": r"\bq? ?ch4|methan",
    "biogas": r"gas",
    "feed": "|".join([_FEED, r"dilution|^d$|^(flow|pump)( rate)?$", *FEEDSTOCK_WORDS.values()]),
}
"""The first whose words a heading has is its role."""


@dataclass(frozen=True)
class Heading:
    """One column of the log, or one tag."""

    text: str
    key: ColumnKey
    """The text, or the position where another column has the same."""
    unit: str | None = None
    """The one that the file states, as the config spells it."""
    unknown_unit: str | None = None
    """What the file has in the place of a unit, if it is none that is known."""

    @property
    def words(self) -> str:
        """In lower case and apart, without the unit: 'cod in' of 'CODin (mg/L)'."""
        text = re.sub(r"[(\[].*?[)\]]", " ", tidy(self.text))
        text = re.sub(r"\bin \S*[/%]\S*$", "", text)
        text = re.sub(r"(?<=[A-Z]{2})(?=(in|out)\b)|(?<=[a-z]{2})(?=[A-Z])", " ", text)
        return " ".join(re.findall(r"[^\W_]+", text.lower()))

    @property
    def reactor(self) -> str | None:
        """The reactor that it names, as 'R2 gas' does."""
        match = NAME_OF_A_REACTOR.search(re.sub(r"[_.]", " ", self.text))
        return match[0] if match else None

    @property
    def names_a_feedstock(self) -> bool:
        return any(re.search(words, self.words) for words in FEEDSTOCK_WORDS.values())

    @property
    def is_weighed(self) -> bool:
        """Whether only its unit, such as kg or t, tells what it may be."""
        is_mass = self.unit is not None and any(converts(self.unit, each) for each in ("g", "g/d"))
        return is_mass and not (self.role or re.search(f"{_OTHER}|{_OUTLET}", self.words))

    @property
    def is_of_the_feed(self) -> bool:
        return bool(re.search(f"{_INLET}|{_ROLES['feed']}", self.words))

    @property
    def role(self) -> str | None:
        """A signal's name, or "biogas", "ch4", "feed", "loading", "vs" or "ts"."""
        words = self.words
        role = next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), None)
        if role is None or re.search(_OTHER, words):
            return None
        is_share = self.unit is not None and _is_content(self.unit)
        says_share = self.unit == "%" or re.search(r"content|percent|pct|conc|gehalt|frac", words)
        if role == "methane" and says_share:
            return "ch4"
        if role in ("vs", "cod") and self.unit is not None and not is_share:
            role = "loading"
        if role in ("methane", "biogas", "feed", "loading") and is_share:
            return None
        if re.search(_OUTLET, words):
            return None if role in ("feed", "loading", "vs", "ts") else role
        if role in LAB_ROLES and re.search(_INLET, words):
            return f"{role}_in" if role in ("cod", "vfa") else None
        is_inside = self.reactor or re.search(r"digester|reactor|fermenter", words)
        if role in LAB_ROLES and re.search(_OF_A_FEEDSTOCK, words) and not is_inside:
            return None
        if role in ("vs", "ts") and is_inside:
            return role if re.search(_INLET, words) else None
        return role


def find_headings(paths: Sequence[Path], options: LogSettings) -> list[Heading]:
    """The headings of the columns of numbers, in every table of every file."""
    headings: dict[ColumnKey, Heading] = {}
    failures = []
    for path, settings in list_files(paths, options, []):
        try:
            for layout in _tables(path, settings):
                headings |= {h.key: h for h in _headings(layout) if h.key not in headings}
        except NothingToReadError as error:
            failures.append(LogError(f"{path}: {error}"))
        except LogError as error:
            raise LogError(f"{path}: {error}") from None
    if failures and not headings:
        raise failures[0]
    return list(headings.values())


def _tables(path: Path, options: FileSettings) -> list[Layout]:
    sources = open_sources(path, options, [])
    if sources[0].sheet is None:
        layouts = find_layouts(sources, [], options)
    else:
        layouts = [layout_of(source, [], options) for source in sources]
    tables = []
    for layout in (each for each in layouts if each.sample):
        for section in find_sections(layout, [], options):
            table = section.layout
            if at := find_tags(table, [], options):
                rows = collect(table, [n for n in (at.tag, at.unit) if n is not None], [])
                table = tags_as_header(table, rows, at)
            tables.append(table)
    return tables


def _headings(layout: Layout) -> list[Heading]:
    headings, texts = [], [cell.strip() for cell in layout.header]
    for index, text in enumerate(texts):
        cells = [] if layout.of_tags else [tidy(cell) for cell in layout.cells(index)]
        cells = [cell for cell in cells if cell.lower() not in BLANKS]
        numbers = [c for c in cells if re.match(r"[-+<>]?\s*[.,]?\d", c) and not is_moment(c)]
        if not text or names_a_time([text]) or part_of_time(text) or 4 * len(numbers) < len(cells):
            continue
        stated = stated_units(layout, index)
        after_numbers = [unit_in(cell.replace(",", "")) or "" for cell in numbers[:1]]
        endings = unit_candidates(text)
        unit = next(filter(None, map(_usable_unit, [*stated, *endings, *after_numbers])), None)
        unknown = stated[0] if stated and unit is None else None
        headings.append(Heading(text, index + 1 if texts.count(text) > 1 else text, unit, unknown))
    return headings


def _is_content(unit: str) -> bool:
    return bool(share_by_weight(unit)) or any(
        converts(unit, each) for each in ("g/L", "gVS/L", "gCOD/L", "mmol/L")
    )


def _usable_unit(text: str) -> str | None:
    """A unit of an amount, a flow or a content. Words such as 'day' and 'min' are none."""
    unit = known_unit(text)
    if unit is None or unit == "pH":
        return None
    rates = (f"{amount}{per}/d" for amount in ("L", "NL", "g", "gVS", "gCOD") for per in ("", "/L"))
    return (
        unit
        if is_amount(unit) or _is_content(unit) or any(converts(unit, r) for r in rates)
        else None
    )
