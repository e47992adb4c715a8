import pytest

from controller_service.config.log import LogSettings
from controller_service.logs.reader import read_log
from controller_service.logs.types import Column


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a log, by default for the columns `vfa` and `feed`."""

    def run(content, columns=("vfa", "feed"), **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        wanted = [Column(c) if isinstance(c, str) else c for c in columns]
        return read_log(path, wanted, LogSettings(**options))

    return run
