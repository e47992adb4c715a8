"""Marks for the tests that need an optional extra."""

from importlib.util import find_spec

import pytest

# Not importorskip: the package, once imported, points the logging of later tests at stdout.
needs_adm1 = pytest.mark.skipif(not find_spec("bsm2_python"), reason="needs the extra adm1")
