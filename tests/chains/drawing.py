"""Drawn chains as text, in the layouts in which vendors deliver them."""

from kouext.chains.sample import TODAY, Drawn, Strike, cboe, draw, index

__all__ = ["TODAY", "Drawn", "Strike", "cboe", "draw", "index"]


def nse(chain: Drawn) -> str:
    """The first expiry. The file states neither that, nor the day, nor the spot."""
    side = ["OI", "CHNG IN OI", "VOLUME", "IV", "LTP", "CHNG"]
    book = ["BID QTY", "BID", "ASK", "ASK QTY"]
    lines = ["CALLS,,PUTS", ",".join(["", *side, *book, "STRIKE", *book, *side[::-1], ""])]
    for at in (at for at in chain.strikes if at.expiry == chain.strikes[0].expiry):
        call, put = (
            ["65", *(f'"{x:,.2f}"' if x else "-" for x in prices), '"1,07,445"']
            for prices in (at.call, at.put)
        )
        lines.append(",".join(["", *"-" * 6, *call, f'"{at.strike:,.2f}"', *put, *"-" * 6, ""]))
    return "\n".join([*lines, ""])


def yfinance(chain: Drawn) -> str:
    """The expiry and the type are only in the symbol."""
    lines = ["contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.symbol(at, kind[0].upper())},{chain.today} 19:53:51+00:00,{at.strike}"
        lines.append(f"{terms},{2 * ask},{bid},{ask},,1e-05")
    return "\n".join([*lines, ""])


def alpha_vantage(chain: Drawn) -> str:
    lines = ["contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,ask_size,date"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.symbol(at, kind[0].upper())},{chain.root},{at.expiry},{at.strike:.2f}"
        lines.append(f"{terms},{kind},0.00,{(bid + ask) / 2:.2f},{bid},10,{ask},10,{chain.today}")
    return "\n".join([*lines, ""])


def optionmetrics(chain: Drawn) -> str:
    """Strikes are in thousandths."""
    lines = ["secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,ss_flag,ticker"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.today:%Y%m%d},{at.expiry:%Y%m%d},{kind[0].upper()},{1000 * at.strike:.0f}"
        lines.append(f"900001,{terms},{bid},{ask},0,{chain.root}")
    return "\n".join([*lines, ""])


def plain(chain: Drawn) -> str:
    rows = (f"{at.expiry},{at.strike},{kind},{bid},{ask}" for at, kind, bid, ask in chain.options())
    return "\n".join(["expiry,strike,type,bid,ask", *rows, ""])
