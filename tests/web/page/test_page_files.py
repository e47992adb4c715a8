"""What must hold of the page's files, checked without a browser."""

import re
from pathlib import Path

from controller_service.web import page

STATIC = Path(page.__file__).parent / "static"
OWN = [path for path in STATIC.rglob("*.*") if "vendor" not in path.relative_to(STATIC).parts]


def test_every_file_that_is_named_is_shipped_and_every_script_is_used():
    named = set()
    for path in OWN:
        text = path.read_text("utf-8")
        named |= {STATIC / name for name in re.findall(r'"static/([^"]+)"', text)}
        relative = re.findall(r'(?:from |url\()"([^"]+)"', text)
        named |= {(path.parent / name).resolve() for name in relative}
    assert [path for path in named if not path.is_file()] == []
    assert [path for path in OWN if path not in named and path.suffix != ".html"] == []


def test_no_text_is_ever_parsed_as_markup_and_no_other_host_is_named():
    risky = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|https?://(?!www\.w3\.org/2000/svg)")
    assert [path.name for path in OWN if risky.search(path.read_text("utf-8"))] == []


def test_each_third_party_folder_has_its_licence_and_a_version():
    table = (STATIC / "vendor" / "README.md").read_text()
    folders = {path.parent.name for path in STATIC.glob("vendor/*/*")}
    assert folders == {path.parent.name for path in STATIC.glob("vendor/*/LICENSE")}
    assert folders == set(re.findall(r"^\| `([\w-]+)` \|.*\| \d+\.\d+\.\d+ \|", table, re.M))
