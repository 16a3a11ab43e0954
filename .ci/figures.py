"""Draws the manual's pictures from the examples on its pages: python .ci/figures.py"""

import contextlib
import doctest
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"


def names_of(page: str) -> dict[str, Any]:
    """What the examples of a page define."""
    text = (DOCS / page).read_text("utf-8")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        doctest.DebugRunner(optionflags=flags).run(examples, clear_globs=False)
    return examples.globs


def draw_note(names: dict[str, Any]) -> None:
    """The README's example: a fit, and the note's chances and vegas."""
    _, (smiles, endings, bars) = plt.subplots(1, 3, layout="constrained")
    fit, vegas = names["fit"], names["vegas"]
    fit.plot(asset="asset1", ax=smiles).set(title=f"The fitted smiles of {fit.model.names[0]}")
    names["chances"].plot(ax=endings).legend(loc="upper right")
    for asset, name in enumerate(fit.model.names):
        own = {f"{years:.1f}": x for (k, years), x in vegas.items() if k == asset and years > 0.25}
        bars.bar(own.keys(), own.values(), 0.4 if asset else -0.4, align="edge", label=name)
    bars.set(title="Its vegas", xlabel="expiry, in years", ylabel="per point of volatility")
    bars.legend()


def save(name: str, inches: tuple[float, float] = (8, 4)) -> None:
    plt.gcf().set_size_inches(inches)
    plt.savefig(DOCS / "figures" / name, dpi=85, bbox_inches="tight")
    plt.close()


if __name__ == "__main__":
    draw_note(names_of("../README.md"))
    save("note.png", (13, 4))
    tutorial = names_of("tutorial.md")
    tutorial["fit"].plot()
    save("fit.png", (12, 10))
    tutorial["chances"].plot()
    save("snowball.png")
    names_of("model.md")["skew"].plot()
    save("leverage.png")
    names_of("contracts.md")["chances"].plot()
    save("outcomes.png")
    names_of("operators.md")["surface"].plot("exercise_region", s_max=250)
    save("exercise.png")
