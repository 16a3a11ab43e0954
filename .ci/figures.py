"""Draws the user guide's pictures from the examples on its pages: python .ci/figures.py"""

import doctest
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"


def names_of(page: str) -> dict[str, Any]:
    """What the examples of a page define."""
    text = (DOCS / page).read_text("utf-8")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DebugRunner(optionflags=flags).run(examples, clear_globs=False)
    return examples.globs


def save(name: str) -> None:
    plt.gcf().set_size_inches(8, 4)
    plt.savefig(DOCS / "figures" / name, dpi=85, bbox_inches="tight")
    plt.close()


if __name__ == "__main__":
    names_of("model.md")["skew"].plot()
    save("leverage.png")
    names_of("contracts.md")["chances"].plot()
    save("outcomes.png")
    names_of("operators.md")["surface"].plot("exercise_region", s_max=250)
    save("exercise.png")
