import pytest

from tests.monitoring.stack import Stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The compose file's emulator and controller, running."""
    with Stack(tmp_path_factory.mktemp("compose")) as stack:
        stack.up("controller")
        yield stack
