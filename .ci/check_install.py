"""Checks that kouext works away from its checkout, in clean virtual environments.

The wheel is built from the sdist. On the oldest and the newest Python at hand, which get different
versions of SciPy, it runs the README's first example, and on the newest the sdist's operator tests.
An install of the last commit from a git URL runs the example too. It runs in a folder that holds
no file of the checkout and with no extra installed, as it would for a reader of the README.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def run(folder: Path, *command: str | Path) -> None:
    print("+", *command, flush=True)
    if subprocess.run(command, cwd=folder).returncode:
        sys.exit("the command above failed")


def pythons() -> list[Path]:
    """The oldest and the newest CPython that can take the wheel, on PATH or in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    found = {sys.version_info.minor: Path(sys.executable)}
    probe = "import ensurepip, sys; sys.exit(sys.version_info[3] != 'final' or 't' in sys.abiflags)"
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        minor = path.name.removeprefix("python3.")
        if not minor.isdecimal() or int(minor) < 11 or int(minor) in found:
            continue
        # A shim of pyenv may not run, and Debian's Python may lack what venv needs.
        if not subprocess.run([path, "-c", probe], capture_output=True).returncode:
            found[int(minor)] = path
    return [found[minor] for minor in sorted({min(found), max(found)})]


def first_example() -> str:
    block = re.search(r"```pycon\n(.*?)```", (CHECKOUT / "README.md").read_text("utf-8"), re.S)
    if not block or ">>>" not in block[1]:
        sys.exit("README.md has no ```pycon block with an example")
    return block[1]


def check_contents(wheel: Path) -> None:
    stubs = [*CHECKOUT.glob("kouext/**/*.pyi"), CHECKOUT / "kouext/py.typed"]
    with zipfile.ZipFile(wheel) as archive:
        missing = {path.relative_to(CHECKOUT).as_posix() for path in stubs} - {*archive.namelist()}
    if missing:
        sys.exit(f"{wheel.name} lacks {', '.join(sorted(missing))}")


def install(base: Path, example: Path, *requirements: str | Path) -> Path:
    """Install into a new environment, run the example there, and return its Python."""
    folder = Path(tempfile.mkdtemp(dir=example.parent))
    python = folder / "bin/python"
    run(folder, base, "-m", "venv", "--without-pip", folder)
    pip = sys.executable, "-m", "pip", "--python", str(python)
    run(folder, *pip, "install", "--quiet", "--no-compile", *requirements)
    run(folder, python, "-m", "doctest", "-o", "ELLIPSIS", "-o", "NORMALIZE_WHITESPACE", example)
    return python


def check_wheel(work: Path, example: Path) -> None:
    # `build` makes the sdist and then the wheel from it. The install from git builds in isolation.
    run(work, sys.executable, "-m", "build", "--quiet", "--no-isolation", "-o", work, CHECKOUT)
    [sdist], [wheel] = work.glob("*.tar.gz"), work.glob("*-cp311-abi3-*.whl")
    check_contents(wheel)
    run(work, "tar", "-xf", sdist)
    source = work / sdist.name.removesuffix(".tar.gz")
    shutil.rmtree(source / "kouext")  # It would hide the wheel.

    for base in pythons():
        python = install(base, example, wheel, "pytest")
        run(work, python, "-c", "import scipy, sys; print(sys.version, 'SciPy', scipy.__version__)")
    run(source, python, "-m", "pytest", "-q", "tests/operators")


def main(work: Path) -> None:
    os.environ.pop("PYTHONPATH", None)
    example = work / "example.txt"
    example.write_text(first_example(), "utf-8")
    with ThreadPoolExecutor(1) as pool:
        from_git = pool.submit(install, Path(sys.executable), example, f"git+{CHECKOUT.as_uri()}")
        check_wheel(work, example)
        from_git.result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
