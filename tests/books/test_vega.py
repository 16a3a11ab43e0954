"""A book's vegas are those of its fit, and its cega is what marking the correlation again gives."""

import dataclasses
import datetime
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import kouext as kx
from kouext.pide.level import Level
from kouext.pricing import price as pricer
from tests.books.trades import LOOPBACK

DATE, SPOT = datetime.date(2026, 12, 28), (100.0, 2500.0)
EXPIRIES = {"2027-03-11": 0.2, "2027-08-04": 0.6, "2027-12-28": 1.0}
JUMPS = kx.Jumps(
    0.6, kx.DoubleExponential(0.2, 20, 9), kx.DoubleExponential(0.3, 14, 7), coupling=0.6
)
START = kx.KouModel((0.17, 0.24), 0.6, 0, jumps=JUMPS, date=DATE, names=("SPX", "NDX"))
TITLES = [f"vega {name} {expiry}" for name in START.names for expiry in EXPIRIES]
SPOTS = {"spot1": SPOT[0], "spot2": SPOT[1]}
WORST_OF = kx.Put(0.95, "min", fixings=SPOT)
ROW = {
    "id": "worst",
    "payoff": "put",
    "on": "min",
    "strike": 0.95,
    "maturity": 0.8,
    "quantity": -1000,
}
ROW |= SPOTS | {"fixing1": SPOT[0], "fixing2": SPOT[1]}
QUOTED = {"id": "quoted", "payoff": "put", "on": "asset2", "strike": 2500, "maturity": "2027-08-04"}
QUOTED |= SPOTS | {"quantity": 1}
NOTE = kx.Autocallable([0.4, 0.8], fixings=SPOT, notional=100, coupon=0.03, knock_in=0.8)


def volatility(asset, moneyness):
    return (0.22, 0.28)[asset] - 0.15 * moneyness


def fitted(start, **options):
    quotes = [
        kx.Observed(kx.Put(spot * np.exp(x), f"asset{k + 1}"), time, volatility=volatility(k, x))
        for k, spot in enumerate(SPOT)
        for time in EXPIRIES.values()
        for x in np.linspace(-0.4, 0.3, 8) * time**0.5
    ]
    return kx.calibrate(start, quotes, SPOT, **options)


@pytest.fixture(scope="module")
def local():
    return fitted(START, free=[], local=True, jump_share=1)


@pytest.fixture(scope="module")
def parametric():
    return fitted(START, free=["sigma"], curves=["sigma"])


@pytest.fixture
def run(command, local):
    """Runs the command on some rows, beside the fit's file: its status, result and notices."""
    kx.save_model(local, "fit.toml")

    def run(rows, flags=""):
        pd.DataFrame(rows).to_csv("b.csv", index=False)
        status, out, err = command(f"book b.csv --model fit.toml --vega {flags}")
        return status, pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def priced(rows, model, **options):
    return kx.price_book(pd.DataFrame(rows), model, **{"today": DATE, "vega": True} | options)


@pytest.mark.parametrize("kind", ["local", "parametric"])
def test_the_vegas_are_those_of_the_fit(kind, request, tmp_path):
    fit, terms = request.getfixturevalue(kind), tmp_path / "note.toml"
    terms.write_text("times=[0.4,0.8]\nfixings=[100,2500]\nnotional=100\ncoupon=0.03\nknock_in=0.8")
    note = SPOTS | {"payoff": "note", "terms": str(terms), "quantity": 1}
    result = priced([ROW, note], fit)
    assert [*result.columns[9:]] == ["message", *TITLES, "cega"]
    wanted = np.array([[*fit.vegas(*x).values()] for x in ((WORST_OF, 0.8), (NOTE,))])
    assert np.allclose(result[TITLES], wanted * [[-1000], [1]], rtol=1e-6, atol=1e-9)
    plain = priced([ROW, note], fit, vega=False)
    assert (abs(result["value"] - plain["value"]) <= plain["error"]).all()


@pytest.mark.parametrize("rho", [0.6, -0.4])
@pytest.mark.parametrize("kind", ["local", "parametric"])
def test_cega_is_the_change_when_the_correlation_is_marked_again(kind, rho, request):
    fit = request.getfixturevalue(kind)
    down, here, up = (kx.mark_correlation(fit.model, rho + x, SPOT) for x in (-0.05, 0, 0.05))
    low, high = (kx.price(model, WORST_OF, 0.8, SPOT).value for model in (down, up))
    marked = {f"model.{x}": here.parameters()[x] for x in ("rho", "jumps[0].coupling")}
    result = priced([ROW | marked, QUOTED | marked], fit)
    assert result["cega"][0] == pytest.approx(-1000 * (high - low) / 10, rel=0.01)
    assert result["cega"][1] == pytest.approx(0, abs=1e-9)


def black_vega(time):
    return 0.01 * SPOT[1] * time**0.5 * norm.pdf(volatility(1, 0) * time**0.5 / 2)


def test_the_file_alone_gives_a_quoted_option_blacks_vega(run, local):
    status, result, _ = run([ROW, QUOTED], "--sensitivities")
    assert status == 0
    assert [*result.columns[10:19]] == [*TITLES, "cega", "sigma[0]", "sigma[1]"]
    assert not [title for title in result if title.startswith("leverage")]
    wanted = [0, 0, 0, 0, black_vega(0.6), 0]
    assert np.allclose(result[TITLES].iloc[1], wanted, atol=0.02 * black_vega(0.6))
    hedges = [*TITLES, "cega"]
    assert np.allclose(result[hedges], priced([ROW, QUOTED], local)[hedges], atol=5e-3)


def test_a_rolled_model_has_the_expiries_that_are_ahead(run, local):
    today, ahead = "2027-03-11", [title for title in TITLES if "03-11" not in title]
    _, result, _ = run([QUOTED], f"--today {today}")
    assert [*result.columns[10:]] == [*ahead, "cega"]
    assert np.allclose(result[ahead], priced([QUOTED], local, today=today)[ahead], atol=5e-3)
    # A point on the next expiry is a rise of its variance, which now lies in the time that is left.
    model, put = local.model.rolled(today), kx.Put(2500, "asset2")
    implied = kx.implied_volatility(model, put, 0.4, SPOT)
    vega = 0.01 * SPOT[1] * 0.4**0.5 * norm.pdf(implied * 0.4**0.5 / 2)
    wanted = vega * volatility(1, 0) * 0.6 / (implied * 0.4)
    assert result["vega NDX 2027-08-04"][0] == pytest.approx(wanted, rel=0.05)
    status, late, _ = run([ROW], "--today 2028-01-03")
    assert (status, [*late.columns[10:]]) == (0, ["cega"])
    assert late["cega"][0] > 0


def test_vegas_need_no_more_solves_and_no_longer_axes_than_the_value(calls_of):
    # A fit to an index often has no upward jumps, for which only their own sensitivity needs room.
    falling = START.replace({f"jumps[0].asset{k}.p_up": 0 for k in (1, 2)})
    fit = fitted(falling, free=[], local=True, jump_share=1)
    with calls_of(Level.solve) as alone:
        plain = priced([ROW], fit, vega=False)
    with calls_of(Level.solve) as with_vegas:
        result = priced([ROW], fit)
    assert len(with_vegas) == len(alone) > 0
    assert result["value"][0] == pytest.approx(plain["value"][0], rel=1e-12)


def test_processes_and_resuming_change_no_byte(run, monkeypatch):
    rows, real, seen = [ROW, QUOTED, QUOTED | {"strike": 2000}], pricer.with_method, []

    def interrupted(*arguments):
        if seen:
            raise KeyboardInterrupt
        seen.append(arguments)
        return real(*arguments)

    assert run(rows, "--jobs 2 --out whole.xlsx")[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr(pricer, "with_method", interrupted)
        assert run(rows, "--jobs 1 --out out.xlsx")[0] == 130
    assert "holds 1 finished row" in run(rows, "--jobs 1 --out out.xlsx --resume")[2]
    assert Path("out.xlsx").read_bytes() == Path("whole.xlsx").read_bytes()
    prices, totals = pd.read_excel("out.xlsx", None, index_col=0, engine="calamine").values()
    assert totals["total"][TITLES].tolist() == pytest.approx(prices[TITLES].sum().tolist())
    of_spx = prices.filter(like="vega SPX").to_numpy()
    assert totals["total"]["vega SPX total"] == pytest.approx(of_spx.sum())
    assert totals["total"]["cega NDX / SPX"] == pytest.approx(prices["cega"].sum())


def test_a_cluster_and_threads_change_no_bit(local):
    distributed, rows = pytest.importorskip("distributed"), [ROW, QUOTED]
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, **LOOPBACK}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(2) as threads,
    ):
        for executor in client, threads:
            assert priced(rows, local, executor=executor).equals(priced(rows, local))


def test_each_row_has_the_vegas_of_its_own_file(run, local):
    def save(path, **labels):
        kx.save_model(
            dataclasses.replace(local, model=dataclasses.replace(local.model, **labels)), path
        )

    save("other.toml", names=("RTY", "NDX"))
    save("twins.toml", names=("SPX", "SPX"))
    _, result, _ = run([ROW, ROW | {"model": "other.toml"}, ROW | {"model": "twins.toml"}])
    first, second = (result.filter(like=f"vega {name}").to_numpy() for name in START.names)
    assert (result.filter(like="vega RTY").iloc[1] == first[0]).all() and np.isnan(first[1:]).all()
    assert (second[0] == second[1]).all()
    assert (result.filter(like="vega asset2").iloc[2] == second[0]).all()


def test_a_fit_without_a_date_or_names_is_titled_by_years(parametric):
    bare = dataclasses.replace(parametric.model, date=None, names=None)
    fit = dataclasses.replace(parametric, model=bare)
    by_fourier = priced([ROW], fit, today=None, method="fourier")
    assert [*by_fourier.columns[10:13]] == ["vega asset1 0.2", "vega asset1 0.6", "vega asset1 1"]
    by_pide = priced([ROW], fit)
    assert by_pide.columns[10] == "vega asset1 2027-03-11"
    assert np.allclose(by_pide.iloc[:, 10:], by_fourier.iloc[:, 10:], atol=1e-3)


def test_what_cannot_have_vegas_is_refused_by_name(run, local, parametric):
    with pytest.raises(ValueError, match="vega=True needs .* a Fit.* sensitivities=True"):
        priced([ROW], local.model)
    with pytest.raises(ValueError, match="Monte Carlo is too noisy for vega=True"):
        priced([ROW], parametric, method="monte_carlo")
    kx.save_model(local.model, "bare.toml")
    status, _, err = run([ROW], "--model bare.toml")
    assert status == 2 and "--vega needs" in err
    status, result, _ = run([QUOTED, ROW | {"model": "bare.toml"}, ROW | {"model.sigma[0]": 0.3}])
    assert status == 1 and result["value"].notna().tolist() == [True, False, False]
    assert "row 3 cannot be priced with --vega" in result["message"][1]
    assert "no longer fits the quotes" in result["message"][2]


def test_a_damaged_table_of_vegas_matters_only_to_vegas(run, command):
    Path("fit.toml").write_text(Path("fit.toml").read_text().replace("asset = 2", "asset = 3"))
    status, _, err = run([QUOTED])
    assert status == 2 and "asset must be 1 or 2" in err
    assert command("book b.csv --model fit.toml")[0] == 0
