import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="session")
def blocks():
    """The tutorial's code blocks, as (language, text)."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / "tutorial.md").read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def folder(tmp_path, blocks):
    """A folder with every file of the tutorial. A file's block opens with its name."""
    for _, text in blocks:
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(text)
    return tmp_path


@pytest.fixture
def routebed(folder):
    def run(*arguments, typed="", status=0, **environment):
        done = subprocess.run(
            [Path(sys.executable).with_name("routebed"), *arguments],
            cwd=folder,
            env=os.environ | environment,
            input=typed,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
