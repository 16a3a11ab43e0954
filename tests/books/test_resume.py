"""`kouext book --resume`, after real runs and clusters have been ended."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import kouext as kx
from kouext.books.journal import Journal
from kouext.cli import main
from kouext.pricing import price as pricer
from tests.books.trades import LOOPBACK

MODEL = "sigma = [0.2, 0.3]\nrho = 0.3\nrate = 0.05\n"
# Four groups of three strikes, mixed, and a row that is no trade.
BOOK = "id,payoff,on,strike,maturity,spot1,spot2,model\nbad,put,min,x,1,100,95,\n" + "".join(
    f"t{strike}-{t},put,min,{strike},{t},100,95,{'other.toml' * (t == 2)}\n"
    for strike in (90, 100, 105)
    for t in (0.5, 1, 1.5, 2)
)
COMMAND = ["book", "book.csv", "--model=model.toml", "--tol=0.01"]
OUT, JOURNAL = Path("out.csv"), Path("out.csv.partial")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, and returns its status and its messages."""
    monkeypatch.chdir(tmp_path)
    files = {"book.csv": BOOK, "model.toml": MODEL, "other.toml": MODEL.replace("0.05", "0.02")}
    for name, text in (files | {OUT: "old"}).items():
        Path(name).write_text(text)
    return lambda *flags: (main([*COMMAND, f"--out={OUT}", *flags]), capsys.readouterr().err)


@pytest.fixture
def calls(monkeypatch):
    """The groups that are priced in this process, with or without sensitivities."""
    seen, real = [], pricer.with_method
    monkeypatch.setattr(pricer, "with_method", lambda *given: seen.append(given[0]) or real(*given))
    return seen


@pytest.fixture
def interrupt(run, monkeypatch):
    """Runs the command until it has priced two groups."""

    def interrupt(*flags):
        left = [pricer.with_method] * 2

        def with_method(*arguments):
            if not left:
                raise KeyboardInterrupt
            return left.pop()(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(pricer, "with_method", with_method)
            status, said = run("--jobs=1", *flags)
        assert status == 130 and "add --resume" in said
        return said

    return interrupt


def check_resumed(run, calls, groups_left, *flags, out=OUT):
    flags, unbroken = ("--jobs=1", *flags), out.with_stem("unbroken")
    assert OUT.read_text() == "old"
    calls.clear()
    assert run(*flags, f"--out={out}", "--resume")[0] == 1
    assert len(calls) == groups_left
    assert run(*flags, f"--out={unbroken}")[0] == 1
    assert out.read_bytes() == unbroken.read_bytes()
    assert not [path for path in Path().glob("*.partial*") if path.suffix in (".partial", ".lock")]


STALLING = """\
import signal, sys, time
from kouext.cli import main
from kouext.pricing import price
def stall(asked):
    print(flush=True)
    time.sleep(60)
turns = iter([price.evaluate, price.evaluate, stall])
price.evaluate = lambda asked: next(turns)(asked)
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
sys.exit(main())
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_killed_run_resumes_to_the_same_bytes(run, calls, name, status):
    command = [sys.executable, "-c", STALLING, *COMMAND, f"--out={OUT}", "--jobs=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(getattr(signal, name))
    assert process.returncode == status
    check_resumed(run, calls, 2)


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_second_run_with_the_same_out_is_refused_while_the_first_is_alive(run, calls):
    Path("link.csv").symlink_to(OUT)
    command = [sys.executable, "-c", STALLING, *COMMAND, f"--out={OUT}", "--jobs=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as first:
        try:
            first.stdout.readline()
            files = {path: path.read_bytes() for path in Path().iterdir()}
            for flag in "--tol=0.1", "--jobs=1", "--resume", "--out=link.csv":
                status, said = run(flag)
                assert status == 2 and "another run is still writing" in said
            assert {path: path.read_bytes() for path in Path().iterdir()} == files
            assert run("--out=elsewhere.csv", "--jobs=1")[0] == 1
        finally:
            first.kill()
    check_resumed(run, calls, 2)


@pytest.mark.parametrize("fault, message", [("shut down", "shut down"), ("empty", "no workers")])
def test_a_run_that_lost_its_cluster_resumes_to_the_same_bytes(
    run, calls, limit, monkeypatch, fault, message
):
    distributed = pytest.importorskip("distributed")

    limit(cluster_poll_seconds=0.05)
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    local, over = distributed.LocalCluster(**options, **LOOPBACK), threading.Event()
    turns, save = [pricer.evaluate], Journal.save

    def evaluate(asked):  # The worker prices one group, and then stalls.
        return turns.pop()(asked) if turns else over.wait(60)

    def save_and_end(*arguments):
        save(*arguments)
        local.sync(local.workers[0].close, executor_wait=False)
        over.set()
        if fault == "shut down":
            local.close()

    with local, monkeypatch.context() as patch:
        patch.setattr(pricer, "evaluate", evaluate)
        patch.setattr(Journal, "save", save_and_end)
        status, said = run(f"--scheduler={local.scheduler_address}")
    assert status == 2 and message in said and "holds 3 finished rows" in said
    check_resumed(run, calls, 3)


def test_a_resumed_run_leaves_even_its_last_group_to_a_worker_and_changes_no_bit(
    run, interrupt, calls
):
    Path("book.csv").write_text("".join(x for x in BOOK.splitlines(True) if "other" not in x))
    interrupt()
    calls.clear()
    assert "no price for 1 of 10 rows" in run("--resume", "--jobs=2")[1] and not calls
    run("--jobs=1", "--out=unbroken.csv")
    assert OUT.read_bytes() == Path("unbroken.csv").read_bytes()


def test_a_workbook_with_sensitivities_resumes_to_the_same_bytes(run, interrupt, calls):
    flags = "--sensitivities", "--keep-columns", "--out=out.xlsx"
    interrupt(*flags)
    check_resumed(run, calls, 2, *flags, out=Path("out.xlsx"))


def test_failures_and_warnings_are_resumed_as_they_were(run, interrupt, calls, monkeypatch):
    def shortfall(error, tol):
        if error[0] == 0:
            raise kx.ConvergenceError("no, Zürich")
        return "not\nreached"

    monkeypatch.setattr(pricer, "shortfall", shortfall)
    Path("book.csv").write_text(BOOK.replace("\n", "\nnow,put,min,100,0,100,95,\n", 1))
    monkeypatch.setattr(Path, "unlink", lambda *args, **options: None)
    run("--jobs=1")
    unbroken = OUT.read_text("utf-8")
    calls.clear()
    run("--resume")
    assert not calls and OUT.read_text("utf-8") == unbroken
    assert "no, Zürich" in unbroken and unbroken.count("not\nreached") == 12


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-1], lambda b: b[:-200] + bytes(99), lambda b: b[:-30] + b"7" + b[-30:]]
)
def test_a_torn_or_damaged_group_is_priced_again(run, interrupt, calls, damage):
    interrupt()
    JOURNAL.write_bytes(damage(JOURNAL.read_bytes()))
    assert "resuming: out.csv.partial holds 3 finished rows" in interrupt("--resume")
    check_resumed(run, calls, 1)


def test_resuming_is_refused_when_any_input_has_changed(run, interrupt, monkeypatch):
    def refused(cause, *flags):
        status, said = run("--resume", *flags)
        assert status == 2 and f"{cause} has changed" in said
        assert (OUT.read_text(), JOURNAL.read_bytes()) == ("old", kept)

    interrupt()
    kept = JOURNAL.read_bytes()
    for flag in "--tol=1", "--method=fourier", "--sensitivities", "--today=2026-12-28":
        refused(flag.partition("=")[0], flag)
    for name in "book.csv", "model.toml", "other.toml":
        text = Path(name).read_text()
        Path(name).write_text(text.replace("0.5", "0.6").replace("0.3", "0.4"))
        refused("the book" if name == "book.csv" else "a model file or a note file")
        Path(name).write_text(text)
    monkeypatch.setattr(kx, "__version__", "99.1")
    refused("the version of kouext")


def test_notes_and_barriers_resume_unless_a_note_file_has_changed(run, interrupt, calls):
    terms = "times = [0.5, 1]\nfixings = [100, 95]\ncoupon = 0.02\n"
    Path("note.toml").write_text(terms)
    Path("book.csv").write_text(
        "id,payoff,on,strike,maturity,spot1,spot2,terms,barrier_type,barrier\n"
        "note,note,,,,100,95,note.toml,,\n"
        "out,put,min,100,1,100,95,,down-and-out,70\n"
        "plain,put,min,100,1,100,95,,,\n"
        "bad,put,min,x,1,100,95,,,\n"
    )
    interrupt()
    Path("note.toml").write_text(terms.replace("0.02", "0.03"))
    status, said = run("--resume")
    assert status == 2 and "a note file has changed" in said
    Path("note.toml").write_text(terms)
    check_resumed(run, calls, 1)


def test_a_run_without_resume_destroys_no_finished_row(run, interrupt, calls):
    interrupt()
    kept = JOURNAL.read_bytes()
    assert "without --resume all rows are priced again" in interrupt()
    assert JOURNAL.read_bytes().startswith(kept)
    for k, tol in (1, 0.1), (2, 0.2):
        assert f"is kept as out.csv.partial.{k}" in interrupt(f"--tol={tol}")
    Path("out.csv.partial.1").replace(JOURNAL)
    check_resumed(run, calls, 2)


def test_resume_says_so_if_there_is_nothing_to_resume_from(run):
    status, said = run("--resume", "--out=-")
    assert status == 2 and "--resume needs" in said
    JOURNAL.write_text("someone's notes")
    status, said = run("--resume")
    assert status == 2 and "cannot resume" in said and JOURNAL.read_text() == "someone's notes"
    JOURNAL.unlink()
    status, said = run("--resume", "--jobs=1")
    assert status == 1 and "all rows are priced" in said and "t105-2" in OUT.read_text()


def test_a_run_on_the_models_date_resumes_only_on_that_date(run, interrupt, calls):
    Path("other.toml").write_text(dated := f"date = 2026-12-28\n{MODEL.replace('0.05', '0.02')}")
    interrupt()
    status, said = run("--resume", "--today=2026-12-29")
    assert status == 2 and "--today has changed" in said
    Path("other.toml").write_text(dated.replace("12-28", "12-29"))
    status, said = run("--resume")
    assert status == 2 and "a model file or a note file has changed" in said
    Path("other.toml").write_text(dated)
    check_resumed(run, calls, 2)
