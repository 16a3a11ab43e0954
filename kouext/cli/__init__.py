"""The `kouext` command. Its arguments and files are public, and its modules are not."""

import argparse
import os
import re
import sys
from collections.abc import Sequence

from kouext import ConvergenceError, __version__
from kouext.cli import book, calibrate, paper, price
from kouext.cli.notices import say

_DESCRIPTION = """\
Value options and autocallable notes on two assets, under Kou's jump-diffusion
model with local volatility."""
_EPILOG = """\
examples:
  Fit a model to two option chains:
    kouext calibrate --asset1 spx.csv --asset2 ndx.csv --rate 0.01 \\
                     --correlation 0.9 --out fit.toml

  Value one note under that model:
    kouext price --model fit.toml --note note.toml --spot 4500 14700

  Value a book of trades, with their vegas:
    kouext book trades.xlsx --model fit.toml --vega --out risk.xlsx

Each command has its own help, as in: kouext price --help"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    args = _parser().parse_args(argv)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, ConvergenceError) as error:
        say(f"error: {error}")
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kouext",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"kouext {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)
    for name, module in {
        "price": price,
        "book": book,
        "calibrate": calibrate,
        "paper": paper,
    }.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation would break when a later flag shares it.
        )
        # argparse would take -1e-3 for a flag.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser
