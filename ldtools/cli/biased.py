"""`ldtools biased`."""

from typing import Any

from ldtools.cli import estimate


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "biased",
        help="as estimate, and the observable, susceptibility and densities under the bias",
        epilog="example: ldtools biased fa L=40 -s -0.1 0.1 -o fa.nc",
    )
    estimate.add_arguments(parser)
    parser.set_defaults(run=estimate.run, call="biased")
