"""Runs each page's and docstring's examples in an empty folder, since some of them write files."""

import pytest


@pytest.fixture(autouse=True)
def empty_folder_for_examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
