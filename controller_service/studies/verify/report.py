"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from controller_service import __version__
from controller_service.studies.verify.criteria import describe
from controller_service.studies.verify.envelopes import plot_envelope
from controller_service.studies.verify.verdict import Group, Verdict, account, words
from plant_models.meanings import meaning_of

_LISTED = 10
"""Failed plants that are listed under each upset. The JSON has them all."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 70rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem }
h3 { font-size: 1rem; margin: 1.8rem 0 .2rem }
a { color: #005a8c }
.scroll { overflow-x: auto }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.4rem .25rem 0;
         border-bottom: 1px solid #e3e6e8; font-variant-numeric: tabular-nums }
pre { background: #f4f5f6; padding: .6rem .8rem; white-space: pre-wrap; user-select: all }
img { width: 100%; min-width: 44rem; height: auto }
summary { cursor: pointer }
.quiet { color: #5b646b; font-weight: normal }
.pass { color: #00664a } .fail { color: #b00020 }
.banner { font-size: 1.1rem; font-weight: 600; padding: .7rem 1rem; border-left: 5px solid }
.banner.pass { background: #e6f5ef } .banner.fail { background: #fdeced }
"""


class _Html(str):
    """Markup. Any other text is escaped on its way into the page."""

    __slots__ = ()


def _join(parts: Iterable[object]) -> _Html:
    return _Html("".join(part if isinstance(part, _Html) else escape(str(part)) for part in parts))


def _tag(name: str, /, *children: object, **attributes: str) -> _Html:
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    end = "" if name in ("img", "meta") else f"</{name}>"
    return _Html(f"<{name}{written}>{_join(children)}{end}")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> _Html:
    head = _tag("tr", *(_tag("th", name, scope="col") for name in header))
    body = (
        _tag("tr", *(_tag("td", "-" if cell is None else cell) for cell in row)) for row in rows
    )
    return _tag("div", _tag("table", head, *body), class_="scroll")


def _mark(passed: bool) -> _Html:
    return _tag("b", "pass" if passed else "FAIL", class_="pass" if passed else "fail")


def _anchor(verdict: Verdict, group: Group) -> str:
    return f"{verdict.plan.reactor.name}.{group.upset.name}"


def _upset(verdict: Verdict, group: Group) -> _Html:
    upset, worst, failed = group.upset, group.outcomes[0], group.failed
    title = (
        _mark(group.passed),
        f" {upset.name} ",
        _tag("span", upset.description, class_="quiet"),
    )
    parts = [_tag("h3", *title, id=_anchor(verdict, group))]
    if figure := plot_envelope(verdict.plan, group):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        text = f"The spread of {len(group.outcomes)} plants over time, under {upset.name}"
        parts.append(_tag("div", _tag("img", src=source, alt=text), class_="scroll"))
    details = [_tag("pre", verdict.rerun(worst))]
    if len(failed) > 1:
        rows = ((outcome.case, account(outcome)) for outcome in failed[:_LISTED])
        details.append(_table(("case", f"the worst of {len(failed)} failures"), rows))
    summary = _tag("summary", f"Worst, case {worst.case}: {account(worst)}")
    return _join([*parts, _tag("details", summary, *details)])


def _overview(verdict: Verdict) -> _Html:
    header, rows = verdict.table()
    for row, group in zip(rows, verdict.groups, strict=True):
        link = _tag("a", group.upset.name, href=f"#{_anchor(verdict, group)}")
        row[:2] = _mark(group.passed), link
    return _table(header, rows)


def _reactor(verdict: Verdict) -> _Html:
    plan, worst = verdict.plan, verdict.worst
    reactor, believed = plan.reactor, plan.model.values
    law, guard, write = (
        reactor.control.law_settings,
        reactor.control.guard,
        reactor.control.context.describe_setting,
    )
    tuning = law.model_dump(mode="json", exclude_none=True)
    levels = guard.model_dump(mode="json", exclude_defaults=True)
    settings = [(key, write(type(law), tuning, key)) for key in tuning]
    settings += [(f"guard.{key}", write(type(guard), levels, key)) for key in levels]
    drawn = (
        (
            name,
            *(f"{x:.4g}" for x in (low, believed[name], high, worst.parameters[name])),
            *meaning_of(plan.model.kind, name),
        )
        for name, (low, high) in plan.ranges.items()
    )
    return _tag(
        "section",
        _tag("h1", reactor.settings.title or reactor.name),
        _tag("p", f"{verdict.source}: {verdict.subject}", class_="quiet"),
        _tag("p", f"The plant is {plan.plant}.", class_="quiet"),
        _tag("p", verdict.headline, class_=f"banner {'pass' if verdict.passed else 'fail'}"),
        _overview(verdict),
        _tag("h2", "The worst case"),
        _tag("p", f"Case {worst.case}, under {worst.upset}: {account(worst)}."),
        _tag("pre", verdict.rerun(worst)),
        _tag("h2", "Criteria"),
        _tag(
            "p", f"Under each upset, {100 * plan.settings.pass_rate:g} % of the plants must pass."
        ),
        _table(("a plant is", "when"), ((words(c), text) for c, text in describe(plan).items())),
        _tag("h2", "Envelopes"),
        *(_upset(verdict, group) for group in sorted(verdict.groups, key=lambda g: g.passed)),
        _tag("h2", "The plants"),
        _table(
            ("parameter", "from", "believed", "to", f"case {worst.case}", "unit", "meaning"), drawn
        ),
        _tag("h2", f"The law: {reactor.control.law}"),
        _table(("setting", "value"), settings),
    )


def html_report(verdicts: Sequence[Verdict]) -> str:
    result = "passed" if all(verdict.passed for verdict in verdicts) else "FAILED"
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _tag("title", f"digester verify {result}: {verdicts[0].source}"),
        _tag("style", _Html(_STYLE)),
    )
    note = f"digester-control {__version__}. These are simulations: they are as true as the model."
    body = _tag("body", *map(_reactor, verdicts), _tag("p", note, class_="quiet"))
    return f"<!doctype html>\n{_tag('html', head, body, lang='en')}\n"
