"""JUnit XML: a suite for each reactor, and a test for each upset."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from controller_service.studies.verify.verdict import Verdict, account

# A file's name may hold characters that XML cannot, even escaped.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(verdicts: Sequence[Verdict]) -> str:
    """Return the document. It holds no times, so the same run gives the same bytes."""

    def counts(of: Sequence[Verdict]) -> dict[str, str]:
        passed = [group.passed for verdict in of for group in verdict.groups]
        return {"tests": str(len(passed)), "failures": str(passed.count(False)), "errors": "0"}

    root = ElementTree.Element("testsuites", counts(verdicts), name="digester verify")
    for verdict in verdicts:
        name = verdict.plan.reactor.name
        suite = ElementTree.SubElement(root, "testsuite", counts([verdict]), name=name, skipped="0")
        for group in verdict.groups:
            test = ElementTree.SubElement(
                suite, "testcase", classname=f"verify.{name}", name=group.upset.name
            )
            summary = f"{len(group.failed)} of {len(group.outcomes)} plants failed"
            if not group.passed:
                lines = [f"case {outcome.case}: {account(outcome)}" for outcome in group.failed]
                failure = ElementTree.SubElement(
                    test,
                    "failure",
                    message=f"{summary}: {group.tally}",
                    type=next(iter(group.causes)),
                )
                rerun = verdict.rerun(group.outcomes[0])
                failure.text = "\n".join([f"Rerun the worst: {rerun}", *lines])
            output = ElementTree.SubElement(test, "system-out")
            output.text = f"{verdict.subject}\n{group.upset.description}: {summary}"
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_FORBIDDEN.sub("?", text)}\n'
