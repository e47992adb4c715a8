import tomllib

import pytest

from controller_service.config import parse_config
from controller_service.config.log import LogSettings
from controller_service.logs.reader import read_log
from controller_service.logs.records import read_records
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


@pytest.fixture
def plant(tmp_path):
    """Read files, given by name, with a reactor of 1,000 m3 that has these lines in its table."""

    def run(lines, files, path=None):
        files = {"log.csv": files} if isinstance(files, str) else files
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        usual = 'volume = "1000 m3"\npump.max = 1\nlaw = { kind = "constant", output = 0.05 }'
        config = parse_config(tomllib.loads(f"[reactors.d]\n{usual}\n{lines}"), tmp_path)
        paths = [tmp_path / name for name in ([path] if path else files)]
        return read_records(config.reactors["d"], paths)

    return run
