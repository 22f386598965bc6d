"""The `qubo-rl` command: parsing and printing only."""

import argparse
import atexit
import contextlib
import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import qubo_rl
from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.system import limits

_HYDRA_COMMANDS = {"train": "Train a policy.", "bench": "Compare solvers on instances."}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    from qubo_rl.cli import convert, generate, info, precompile, solve

    # An abbreviation that works today would stop working when a flag is added.
    parser = _Parser(prog="qubo-rl", description="Solve binary problems.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=qubo_rl.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    modules = {"solve": solve, "convert": convert, "generate": generate}
    for name, module in (modules | {"info": info, "compile": precompile}).items():
        command = commands.add_parser(
            name, help=module.__doc__, allow_abbrev=False, conflict_handler="resolve"
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    for name, purpose in _HYDRA_COMMANDS.items():
        commands.add_parser(name, help=f"{purpose} The arguments are Hydra overrides.")
    return parser


def main(arguments: list[str] | None = None) -> int:
    """The exit status: 0, 2 for bad input, 3 for no feasible solution."""
    _prepare_streams()
    try:
        if arguments is None:
            arguments = sys.argv[1:]
            # Collecting among the imported modules, now or at exit, would cost half a second.
            gc.disable()
            _parser()
            gc.freeze()
            gc.enable()
            atexit.register(gc.freeze)
        try:
            return _run(arguments)
        finally:
            sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail(str(limits.out_of_memory()), 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise
        with contextlib.suppress(OSError):  # Python flushes standard output again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            return 141
        return _fail(f"{error.filename or 'the output'}: cannot write: {error.strerror}", 2)


def _prepare_streams() -> None:
    """Either may be closed, and a console's code page may lack the letters of a name."""
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _run(arguments: list[str]) -> int:
    from qubo_rl.cli.display import compile_notice

    with compile_notice(), _plain_warnings():
        if arguments and arguments[0] in _HYDRA_COMMANDS:
            return _run_hydra(*arguments)
        parsed = _parser().parse_args(arguments)
        return int(parsed.run(parsed))


def _run_hydra(command: str, *arguments: str) -> int:
    """Each is slow to import."""
    if command == "train":
        from qubo_rl.cli.train import run
    else:
        from qubo_rl.cli.bench import run
    return run(list(arguments))


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Ours are one line, with no source code."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *more: Any) -> None:
        if issubclass(category, SolveWarning):
            print(f"qubo-rl: warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *more)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = usual


def _fail(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print("qubo-rl:", *(line.strip() for line in message.splitlines()), file=sys.stderr)
    return status
