"""Entry point: parse, dispatch, and turn errors and warnings into plain lines."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence

from ldtools._version import __version__
from ldtools.cli import output

# Each names a module here with `add_parser(subparsers)`, which sets the default `run(args)`.
COMMANDS = ("estimate", "biased", "models", "exact", "simulate", "run", "show", "intraday")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="ldtools", description="Dynamical large deviations of Markov jump processes."
    )
    parser.add_argument("--version", action="version", version=f"ldtools {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        importlib.import_module(f"ldtools.cli.{command}").add_parser(subparsers)
    args, extra = parser.parse_known_args(argv)
    if extra and not hasattr(args, "parameters"):
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    if extra:  # name=value may stand anywhere on the line
        args.parameters += extra
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            args.run(args)
        except (ValueError, TypeError, OSError) as error:
            _say("error", error)
            return 2
        except (RuntimeError, MemoryError) as error:
            _say("error", f"{error}{output.salvage(getattr(error, 'partial', None), args)}")
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def _say(kind: str, message: object) -> None:
    print(f"ldtools: {kind}: {message}", file=sys.stderr)
