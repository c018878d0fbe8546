"""Arguments that several commands share, and how they are read."""

import argparse
import re
from pathlib import Path
from typing import Any

from ldtools.errors import InputError


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a name from `ldtools models`")
    parser.add_argument(
        "parameters", nargs="*", metavar="name=value", help="of the model; L=6,8 sweeps the size"
    )
    add_numbers(parser, "-s", "--s", required=True, help="biases: -0.1 0.2, or first:last:count")
    # argparse would take -1e-3 and -0.1:0.2:7 for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_numbers(parser: argparse.ArgumentParser, *flags: str, **settings: Any) -> None:
    parser.add_argument(*flags, nargs="+", action=_Numbers, metavar="X", **settings)


def add_exact(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--exact", action="store_true", help="add the exact psi, for a small model")


def known_values(args: argparse.Namespace, model: Any, sizes: Any) -> dict[str, Any]:
    from ldtools.runs.exact import exact
    from ldtools.variables import DESCRIPTIONS

    if not args.exact:
        return {}
    psi = exact(model, args.s, L=sizes).psi
    return {"psi_exact": psi.assign_attrs(long_name=DESCRIPTIONS["psi_exact"])}


def add_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, help="by default one is drawn, and recorded")
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")


def add_checkpoint(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="keep finished work there, and resume"
    )


def add_output(parser: argparse.ArgumentParser, saves: bool = True) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw psi(s): .png, .pdf or .svg")
    if saves:
        parser.add_argument("-o", "--output", type=Path, metavar="FILE.nc", help="save the result")


def model_and_sizes(args: argparse.Namespace) -> tuple[Any, list[Any] | None]:
    """The model, and the list of sizes if L has several values."""
    from ldtools.methods.registry import model

    typed = assignments(args.parameters + getattr(args, "strays", []))
    values = {name: value_of(text) for name, text in typed.items()}
    sizes = values["L"] if isinstance(values.get("L"), list) else None
    if sizes:
        values["L"] = sizes[0]
    if "initial" in typed:
        try:  # on a lattice, 0011 is a configuration and not eleven
            return model(args.model, **values | {"initial": typed["initial"].split(",")}), sizes
        except TypeError:
            pass
    return model(args.model, **values), sizes


def assignments(words: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (equals and name.isidentifier()):
            raise InputError(
                f"cannot read {word!r}: it is no option, and parameters are name=value"
            )
        if name in found:
            raise InputError(f"{name} is given twice")
        found[name] = text
    return found


def value_of(text: str) -> Any:
    if "," in text:
        return [value_of(part) for part in text.split(",")]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


class _Numbers(argparse.Action):
    """One number stays a scalar; several, or a range, make a list."""

    def __call__(self, parser: Any, namespace: Any, words: Any, flag: str | None = None) -> None:
        namespace.strays = getattr(namespace, "strays", []) + [w for w in words if "=" in w]
        numbers: list[float] = []
        for word in filter(None, ",".join(w for w in words if "=" not in w).split(",")):
            try:
                numbers += _spread(word) if ":" in word else [float(word)]
            except ValueError:
                parser.error(f"{flag} takes numbers, or first:last:count, not {word!r}")
        setattr(namespace, self.dest, numbers[0] if len(numbers) == 1 else numbers)


def _spread(word: str) -> list[float]:
    first, last, count = word.split(":")
    if not 2 <= (n := int(count)) <= 10**6:
        raise ValueError
    return [float(first) + (float(last) - float(first)) * k / (n - 1) for k in range(n)]
