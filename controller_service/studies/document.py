"""The writer of every HTML report: one file, with no script and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from controller_service import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORT = 18
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 70rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem }
h3 { font-size: 1rem; margin: 1.8rem 0 .2rem }
a { color: #005a8c }
.scroll { overflow-x: auto; margin-bottom: 1rem }
.short { white-space: nowrap }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.1rem .25rem 0;
         border-bottom: 1px solid #e3e6e8; font-variant-numeric: tabular-nums }
pre { background: #f4f5f6; padding: .6rem .8rem; white-space: pre-wrap; user-select: all }
img { width: 100%; min-width: 44rem; height: auto }
summary { cursor: pointer }
.quiet { color: #5b646b; font-weight: normal }
.pass { color: #00664a } .fail { color: #b00020 }
.banner { font-size: 1.1rem; font-weight: 600; padding: .7rem 1rem; border-left: 5px solid }
.banner.pass { background: #e6f5ef } .banner.fail { background: #fdeced }
.banner.plain { background: #f4f5f6 }
.files a { margin-right: 1em; display: inline-block }
@page { margin: 15mm }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; print-color-adjust: exact }
  h1, h2, h3 { break-after: avoid }
  tr, img, .banner { break-inside: avoid }
  section + section { break-before: page }
  th, td { padding-right: .5rem; font-size: 8pt }
  .short { white-space: normal }
  img { min-width: 0 }
  .scroll { overflow: visible }
  .files { display: none }
}
"""


class Html(str):
    """Markup. Any other text is escaped on its way into the page."""

    __slots__ = ()


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    end = "" if name in ("img", "meta") else f"</{name}>"
    return Html(f"<{name}{written}>{join(children)}{end}")


def _cell(content: object) -> Html:
    """A date or an amount is not broken over lines."""
    if content is None or len(str(content)) <= _SHORT:
        return tag("td", "-" if content is None else content, class_="short")
    return tag("td", content)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", name, scope="col") for name in header))
    body = (tag("tr", *map(_cell, row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scroll")


def picture(figure: "Figure", text: str) -> Html:
    """`text` says what it shows."""
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return tag("div", tag("img", src=source, alt=text), class_="scroll")


def downloads(files: Mapping[str, bytes]) -> Html:
    """Return links that save these files, which the page itself holds."""
    links = (
        tag("a", name, download=name, href=f"data:application/octet-stream;base64,{text}")
        for name, content in files.items()
        for text in [base64.b64encode(content).decode()]
    )
    return tag("p", "Save: ", *links, class_="files")


def document(title: str, sections: Iterable[Html], note: str = "") -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    foot = tag("p", f"digester-control {__version__}. {note}".strip(), class_="quiet")
    return f"<!doctype html>\n{tag('html', head, tag('body', *sections, foot), lang='en')}\n"
