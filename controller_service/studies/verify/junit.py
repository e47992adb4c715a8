"""JUnit XML: a suite for each reactor, and a test for each upset and each margin that is judged."""

import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from controller_service.studies.verify.verdict import Verdict, account

# A file's name may hold characters that XML cannot, even escaped.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(verdicts: Sequence[Verdict]) -> str:
    """Return the document. It holds no times, so the same run gives the same bytes."""
    root = Element("testsuites", name="digester verify")
    for verdict in verdicts:
        suite = SubElement(root, "testsuite", name=verdict.plan.reactor.name, skipped="0")
        suite.extend([*_upsets(verdict), *_margins(verdict)])
    for each in (root, *root):
        tests, failures = (str(len(each.findall(f".//{name}"))) for name in ("testcase", "failure"))
        each.attrib |= {"tests": tests, "failures": failures, "errors": "0"}
    indent(root)
    text = tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_FORBIDDEN.sub("?", text)}\n'


def _upsets(verdict: Verdict) -> Iterator[Element]:
    for group in verdict.groups:
        classname = f"verify.{verdict.plan.reactor.name}"
        test = Element("testcase", classname=classname, name=group.upset.name)
        summary = f"{len(group.failed)} of {len(group.outcomes)} plants failed"
        if not group.passed:
            lines = [f"case {outcome.case}: {account(outcome)}" for outcome in group.failed]
            message, cause = f"{summary}: {group.tally}", next(iter(group.causes))
            failure = SubElement(test, "failure", message=message, type=cause)
            rerun = verdict.rerun(group.outcomes[0])
            failure.text = "\n".join([f"Rerun the worst: {rerun}", *lines])
        output = SubElement(test, "system-out")
        output.text = f"{verdict.subject}\n{group.upset.description}: {summary}"
        yield test


def _margins(verdict: Verdict) -> Iterator[Element]:
    margins, classname = verdict.margins, f"verify.{verdict.plan.reactor.name}.min_margin"
    if margins is None or verdict.plan.settings.min_margin is None:
        return
    for margin in margins.found:
        test = Element("testcase", classname=classname, name=margin.upset)
        if margin in margins.too_small:
            failure = SubElement(
                test, "failure", message=margins.account(margin), type="min_margin"
            )
            failure.text = "\n".join(margins.conclusions())
        output = SubElement(test, "system-out")
        output.text = f"{margins.account(margin)}\nIt survives: {margins.survived(margin)}"
        yield test
