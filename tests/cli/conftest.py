import shlex
import shutil
from pathlib import Path

import pytest

from kouext.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with the files of version 1: its status, output and errors."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("version1"), tmp_path / "desk"))

    def command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
