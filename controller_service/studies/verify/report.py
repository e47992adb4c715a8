"""The HTML report of a verification."""

from collections.abc import Sequence

from controller_service.studies.document import Html, document, join, picture, table, tag
from controller_service.studies.verify.criteria import describe
from controller_service.studies.verify.envelopes import plot_envelope
from controller_service.studies.verify.margins import MEANING, Margins
from controller_service.studies.verify.verdict import Group, Verdict, account, words
from plant_models.meanings import meaning_of

_LISTED = 10
"""Failed plants that are listed under each upset. The JSON has them all."""


def _mark(passed: bool) -> Html:
    return tag("b", "pass" if passed else "FAIL", class_="pass" if passed else "fail")


def _anchor(verdict: Verdict, group: Group) -> str:
    return f"{verdict.plan.reactor.name}.{group.upset.name}"


def _upset(verdict: Verdict, group: Group) -> Html:
    upset, worst, failed = group.upset, group.outcomes[0], group.failed
    title = (
        _mark(group.passed),
        f" {upset.name} ",
        tag("span", upset.description, class_="quiet"),
    )
    parts = [tag("h3", *title, id=_anchor(verdict, group))]
    if figure := plot_envelope(verdict.plan, group):
        text = f"The spread of {len(group.outcomes)} plants over time, under {upset.name}"
        parts.append(picture(figure, text))
    details = [tag("pre", verdict.rerun(worst))]
    if len(failed) > 1:
        rows = ((outcome.case, account(outcome)) for outcome in failed[:_LISTED])
        details.append(table(("case", f"the worst of {len(failed)} failures"), rows))
    summary = tag("summary", f"Worst, case {worst.case}: {account(worst)}")
    return join([*parts, tag("details", summary, *details)])


def _overview(verdict: Verdict) -> Html:
    header, rows = verdict.table()
    for row, group in zip(rows, verdict.groups, strict=True):
        link = tag("a", group.upset.name, href=f"#{_anchor(verdict, group)}")
        row[:2] = _mark(group.passed), link
    return table(header, rows)


def _margins(margins: Margins) -> Html:
    header, rows = margins.table()
    if least := margins.plan.settings.min_margin:
        for row, margin in zip(rows, margins.found, strict=True):
            row[0] = _mark(margin not in margins.too_small)
    meaning = f"{MEANING}." + (f" It must be at least {least:g}." if least else "")
    found = [tag("p", meaning, class_="quiet"), table(header, rows)] if rows else []
    return join([tag("h2", "Margins"), *found, *(tag("p", x) for x in margins.conclusions())])


def _reactor(verdict: Verdict) -> Html:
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
    return tag(
        "section",
        tag("h1", reactor.settings.title or reactor.name),
        tag("p", f"{verdict.source}: {verdict.subject}", class_="quiet"),
        tag("p", f"The plant is {plan.plant}.", class_="quiet"),
        tag("p", verdict.headline, class_=f"banner {'pass' if verdict.passed else 'fail'}"),
        _overview(verdict),
        _margins(verdict.margins) if verdict.margins else "",
        tag("h2", "The worst case"),
        tag("p", f"Case {worst.case}, under {worst.upset}: {account(worst)}."),
        tag("pre", verdict.rerun(worst)),
        tag("h2", "Criteria"),
        tag("p", f"Under each upset, {100 * plan.settings.pass_rate:g} % of the plants must pass."),
        table(("a plant is", "when"), ((words(c), text) for c, text in describe(plan).items())),
        tag("h2", "Envelopes"),
        *(_upset(verdict, group) for group in sorted(verdict.groups, key=lambda g: g.passed)),
        tag("h2", "The plants"),
        table(
            ("parameter", "from", "believed", "to", f"case {worst.case}", "unit", "meaning"), drawn
        ),
        tag("h2", f"The law: {reactor.control.law}"),
        table(("setting", "value"), settings),
    )


def html_report(verdicts: Sequence[Verdict]) -> str:
    result = "passed" if all(verdict.passed for verdict in verdicts) else "FAILED"
    title = f"digester verify {result}: {verdicts[0].source}"
    note = "These are simulations: they are as true as the model."
    return document(title, map(_reactor, verdicts), note)
