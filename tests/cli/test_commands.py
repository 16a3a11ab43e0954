import csv
import io
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import kouext as kx
from kouext.cli import book
from kouext.inputs.model_file import load_model
from kouext.pricing import price as pricer
from kouext.pricing.sensitivities import with_quote

VERSION1 = Path(__file__).parents[1] / "inputs" / "version1"
MODEL, NO_JUMPS = (load_model(VERSION1 / f"{name}.toml") for name in ("model", "no_jumps"))
PRICE = "price --model model.toml --maturity 1 --spot 100 90"
BOOK = "book small.csv --model model.toml"
SMALL = """\
id,payoff,on,strike,maturity,spot1,spot2,quantity,model,desk
=1+1,put,min,100,1,100,90,-3,no_jumps.toml,x
Zürich €,call,asset2,95,0.5,100,90,,,y
"""


@pytest.fixture
def run(command):
    Path("small.csv").write_text(SMALL, "utf-8")
    return command


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def numbers(q):
    names = "value", "error", "delta1", "delta2", "gamma11", "gamma22", "gamma12", "theta"
    values = q.value, q.error, *q.delta, *q.gamma.diagonal(), q.gamma[0, 1], q.theta
    return dict(zip(names, values, strict=True))


@pytest.mark.parametrize(
    "flags, payoff, options",
    [
        ("--put -5 --on Spread", kx.Put(-5, "spread"), {}),
        ("--call -1e1 --on -1 .5 --tol 1e-2", kx.Call(-10, (-1, 0.5)), {"tol": 0.01}),
        ("--put 0 --on spread --exercise .5 .25", kx.Put(0, "spread"), {"exercise": [0.25, 0.5]}),
        ("--put 99 --exercise american --tol 1", kx.Put(99), {"exercise": "american", "tol": 1}),
        ("--digital-put 1 --fixings 99 88", kx.DigitalPut(1, fixings=(99, 88)), {}),
        ("--digital-call 99 --method fourier", kx.DigitalCall(99), {"method": "fourier"}),
    ],
)
def test_price_prints_the_librarys_quote(run, flags, payoff, options):
    status, out, err = run(f"{PRICE} {flags} --json")
    assert (status, err) == (0, "")
    assert kx.Quote(**json.loads(out)) == kx.price(MODEL, payoff, 1, (100, 90), **options)


def test_json_has_null_for_what_was_not_computed(run):
    fields = json.loads(run(f"{PRICE} --put 100 --method monte_carlo --seed 3 --json")[1])
    quote = kx.price(MODEL, kx.Put(100), 1, (100, 90), method="monte_carlo", seed=3)
    assert (fields["value"], fields["delta"], fields["theta"]) == (quote.value, [None] * 2, None)


def test_the_table_names_each_number_and_a_warning_is_one_line(run):
    status, out, err = run(f"{PRICE} --put 100 --method fourier --tol 1e-30")
    table = {name: float(text) for name, text in map(str.split, out.splitlines()[:-1])}
    quote = kx.price(MODEL, kx.Put(100), 1, (100, 90), method="fourier")
    assert table == pytest.approx(numbers(quote), rel=1e-5)
    assert status == 0 and err.startswith("kouext: warning: tol=1e-30") and err.count("\n") == 1


def test_quantity_scales_all_results_and_each_row_has_its_own_sensitivities(run):
    status, out, err = run(f"{BOOK} --sensitivities")
    notices = "ignoring the columns 'desk'", "taking the empty quantity as 1 in row 3"
    assert (status, err) == (0, "".join(f"kouext: {notice}\n" for notice in notices))
    fixed = "id,value,error,delta1,delta2,gamma11,gamma22,gamma12,theta,message"
    assert out.split("\n")[0] == ",".join([fixed, *MODEL.parameters()])
    trades = [
        ("'=1+1", -3, (NO_JUMPS, kx.Put(100, "min"), 1, (100, 90))),
        ("Zürich €", 1, (MODEL, kx.Call(95, "asset2"), 0.5, (100, 90))),
    ]
    for row, (name, quantity, args) in zip(rows(out), trades, strict=True):
        unit, risk = numbers(kx.price(*args)), kx.sensitivities(*args)
        assert row.pop("id") == name
        found = {key: float(text) for key, text in row.items() if text}
        assert {key: found.pop(key) for key in risk} == {k: quantity * x for k, x in risk.items()}
        model, payoff, maturity, spot = args
        same_solves, _ = with_quote(model, maturity, payoff=payoff, spot=spot)
        assert found["error"] == abs(quantity) * same_solves.error
        # The rest comes from the sensitivities' grids, which leave room for every bumped model.
        assert found.pop("error") == pytest.approx(abs(quantity) * unit.pop("error"), rel=0.05)
        assert found == pytest.approx({key: quantity * x for key, x in unit.items()}, rel=1e-7)


def test_bad_rows_lose_nothing_else(run, monkeypatch):
    def evaluate(asked, real=pricer.evaluate):
        if asked.maturity == 7:
            raise kx.ConvergenceError("it blew up")
        return real(asked)

    good = rows(run(BOOK)[1])
    monkeypatch.setattr(pricer, "evaluate", evaluate)
    Path("small.csv").write_text(SMALL + "c,put,min,?,1,1,1,,,\nd,put,min,1,7,1,1,,,", "utf-8")
    status, out, err = run(f"{BOOK} --jobs 1 --out prices.csv")
    *priced, unread, failed = rows(Path("prices.csv").read_text("utf-8"))
    assert (status, out, priced) == (1, "", good) and "no price for 2 of 4 rows" in err
    assert unread["message"].startswith("row 4, column strike") and not unread["value"]
    assert failed["message"] == "row 5: it blew up" and not failed["value"]


def test_a_missed_tolerance_is_a_message_beside_the_price(run, monkeypatch):
    monkeypatch.setattr(pricer, "shortfall", lambda error, tol: "tol was not reached")
    status, out, _ = run(BOOK)
    assert status == 0 and all(r["value"] and "not reached" in r["message"] for r in rows(out))


def test_the_examples_are_priced(run):
    examples = Path(__file__).parents[2] / "examples"
    status, out, _ = run(f"book '{examples}/book.csv' --model '{examples}/model.toml' --jobs 1")
    assert status == 0 and float(rows(out)[0]["value"]) == pytest.approx(3.8038, abs=2e-4)


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "required"),
        (f"{PRICE} --put 1 --call 1", "not allowed with"),
        (f"{PRICE} --put nan", "strike must be finite"),
        (f"{PRICE} --put 1 --on avrage", "did you mean 'average'"),
        (f"{PRICE} --put 1 --on 1,2", "separated by spaces"),
        (f"{PRICE} --put 1 --on 1 2 3", "pair of numbers"),
        (f"{PRICE} --put 1 --exercise ''", "separated by spaces"),
        (f"{PRICE} --put 1 --model small.csv", "small.csv: not valid TOML"),
        ("book gone.csv", "gone.csv: cannot read"),
        (f"{BOOK} --jobs 0", "--jobs must lie between"),
        (f"{BOOK} --jobs 2 --scheduler x", "not allowed with"),
        (f"{BOOK} --out gone/prices.csv", "cannot write"),
        (f"{BOOK} --out small.XLS", "names a workbook"),
        (f"{PRICE} --put 1 --maturity 46568", "looks like a date"),
        (f"{BOOK} --out .", "cannot write"),
        *(
            (f"{BOOK} --out ../desk/{name}", "would overwrite an input")
            for name in ("small.csv", "model.toml", "no_jumps.toml")
        ),
        ("paper prices --out small.csv", "cannot write small.csv"),
    ],
)
def test_a_mistake_gets_a_message_before_any_work(run, line, message, monkeypatch):
    monkeypatch.setattr(book, "outcomes", None)
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize("error, status", [(KeyboardInterrupt(), 130), (OSError(28, "Full"), 2)])
def test_a_failure_while_writing_leaves_the_old_file(run, monkeypatch, error, status):
    def fail(*args):
        raise error

    Path("prices.csv").write_text("old")
    before = set(Path().iterdir())
    monkeypatch.setattr("os.fsync", fail)
    assert run(f"{BOOK} --out prices.csv")[0] == status
    assert Path("prices.csv").read_text() == "old"
    assert set(Path().iterdir()) - before == {Path("prices.csv.partial")}


def test_a_dash_stands_for_standard_output(run):
    assert run(f"{BOOK} --out -") == run(BOOK)


def test_progress_is_shown_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "2/2" in run(BOOK)[2]


def test_help_and_version_succeed(run):
    assert run("--version") == (0, f"kouext {kx.__version__}\n", "")
    for command, word in {"": "paper", "price": "[[jumps]]", "book": "spot1"}.items():
        status, out, _ = run(f"{command} --help")
        assert status == 0 and word in out


def test_the_module_prints_utf8_whatever_the_terminal(run):
    command = [sys.executable, "-m", "kouext", *BOOK.split(), "--jobs=1"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
    assert (done.returncode, done.stdout, done.stderr) == run(BOOK)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_the_command_quietly(run):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "kouext", *PRICE.split(), "--put=100"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_scheduler_gives_the_same_prices(run):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as local:
        status, out, _ = run(f"{BOOK} --scheduler {local.scheduler_address}")
        assert local.scheduler.n_tasks == 2
    assert (status, out) == run(BOOK)[:2]


def test_an_unreachable_scheduler_or_missing_dask_gets_a_message(run, limit, monkeypatch):
    pytest.importorskip("distributed")
    limit(cluster_connect_seconds=0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        command = f"{BOOK} --scheduler 127.0.0.1:{deaf.getsockname()[1]}"
        status, _, err = run(command)
        assert status == 2 and "cannot reach a Dask scheduler" in err
        monkeypatch.setitem(sys.modules, "distributed", None)
        status, _, err = run(command)
        assert status == 2 and "kouext[dask]" in err
