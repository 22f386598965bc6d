"""`solve --help`, which goes on to list each solver's options."""

import argparse
import dataclasses
import shutil
import textwrap
from typing import Any

from qubo_rl.solvers import SOLVERS

_INDENT = 28


class Help(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, *_: Any, **__: Any) -> None:
        names = [namespace.solver] if namespace.solver in SOLVERS else SOLVERS
        heading = "options of each solver, for --set, with their defaults:"
        print("\n".join([parser.format_help(), heading, *map(_section, names)]), flush=True)
        parser.exit()


def _section(name: str) -> str:
    about = (SOLVERS[name].about or "").partition("\n")[0]
    lines = map(_line, dataclasses.fields(SOLVERS[name].options))
    return "\n".join(["", _wrapped(f"{name}: {about}", 2), *lines])


def _line(field: dataclasses.Field[Any]) -> str:
    factory = field.default_factory
    default = field.default if factory is dataclasses.MISSING else factory()
    if isinstance(default, list):
        default = f"[{','.join(map(str, default))}]"
    setting = f"  {field.name}={'null' if default is None else str(default).lower()}"
    choices = field.metadata["choices"]
    doc = field.metadata["doc"] + (f" ({', '.join(choices)})" if choices else "")
    return _wrapped(f"{setting:<{_INDENT - 2}}  {doc}", _INDENT)


def _wrapped(text: str, indent: int) -> str:
    width = max(shutil.get_terminal_size().columns - 2, 2 * _INDENT)
    return textwrap.fill(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)
