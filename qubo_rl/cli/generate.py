"""Write a random instance in its field's format."""

import argparse
import dataclasses
import inspect
import sys
import textwrap

from qubo_rl import formats
from qubo_rl.formats.streams import STANDARD
from qubo_rl.generators.families import FAMILIES, Shape, generate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("family", metavar="FAMILY", help="see below")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "\n".join(["families, with their options:", *map(_described, FAMILIES)])
    add("size", metavar="SIZE", type=int, help="variables, nodes, cities, facilities or queens")
    add("--seed", metavar="N", type=int, default=0, help="(0)")
    for field in dataclasses.fields(Shape):
        add(f"--{field.name}", metavar=field.name[0].upper(), help=field.metadata["doc"])
    add(
        "-o",
        "--output",
        metavar="FILE",
        default=STANDARD,
        help="(standard output); *.gz compresses",
    )


def _described(name: str) -> str:
    _, _, *shape = inspect.signature(FAMILIES[name]).parameters.values()
    options = (each.name + ("" if each.default is None else f"={each.default}") for each in shape)
    about = textwrap.fill(
        FAMILIES[name].__doc__ or "", initial_indent=" " * 6, subsequent_indent=" " * 6
    )
    return f"  {' '.join([name, *options])}\n{about}"


def run(args: argparse.Namespace) -> int:
    shape = {field.name: getattr(args, field.name) for field in dataclasses.fields(Shape)}
    problem = generate(args.family, args.size, args.seed, **shape)
    if args.output == STANDARD:
        sys.stdout.write(formats.text_of(problem)[0])
        sys.stdout.flush()
    else:
        formats.write(problem, args.output)
    return 0
