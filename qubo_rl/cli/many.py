"""`solve` on several files: a row for each, and a folder of answers."""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

from qubo_rl.cli import reading
from qubo_rl.cli.display import name_of
from qubo_rl.cli.request import Request, save, status_of
from qubo_rl.errors import InputError
from qubo_rl.formats import folders, solutions, streams
from qubo_rl.result import Result
from qubo_rl.solvers.log import cells
from qubo_rl.system import files, limits

_ROW = "{:<{width}}  {:<10}  {:>18}  {:>18}  {:>8}  {:>8}"
_HEADER = "file", "status", "objective", "bound", "gap", "seconds"


def run(args: argparse.Namespace) -> int:
    """Bad input outranks a missing answer in the exit status."""
    if args.plot or streams.STANDARD in (*args.files, args.output):
        raise InputError("--plot, and - for a file's name, are for one problem at a time")
    paths = list(
        dict.fromkeys(file for each in args.files for file in folders.files_in(Path(each)))
    )
    request, table = Request(args, sys.stderr), _Table(paths, args.json)
    stems = _stems(paths) if args.output else {}
    if args.output:
        files.make_folder(Path(args.output))
    inputs, statuses = [*map(str, paths), args.checkpoint, args.fix], set()
    for path in paths:
        result = None
        try:
            problem = reading.read(str(path), args)
            name = stems and str(Path(args.output, stems[path] + solutions.usual_suffix(problem)))
            reading.require_outputs([name or None], inputs)
            result = request.solve(problem)
            if result is not None:
                table.add(path, result)
                statuses.add(status_of(result))
            if result is not None and name:
                save(solutions.writer(problem, name)(result), Path(name))
        except (InputError, MemoryError) as error:
            cause = str(error if isinstance(error, InputError) else limits.out_of_memory())
            where = "" if cause.startswith(str(path)) else f"{path}: "
            print(f"qubo-rl: {where}{cause}", file=sys.stderr)
            statuses.add(2)
            if result is None:
                table.add(path, cause)
        if result is not None and result.stopped_by == "interrupt" and path != paths[-1]:
            raise KeyboardInterrupt
    return min(statuses - {0}, default=0)


def _stems(paths: list[Path]) -> dict[Path, str]:
    """Of the answers' files. Some file systems do not tell capitals from small letters."""
    stems = {each: streams.plain_stem(each) for each in paths}
    counts = Counter(map(str.lower, stems.values()))
    stems = {each: own if counts[own.lower()] == 1 else each.name for each, own in stems.items()}
    name, count = Counter(map(str.lower, stems.values())).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} files are named {name}, so one folder cannot hold their answers")
    return stems


class _Table:
    """Each row is printed as soon as it is known."""

    def __init__(self, paths: list[Path], as_json: bool) -> None:
        self._width = max(len(name_of(str(each))) for each in (*paths, _HEADER[0]))
        self._as_json, self._has_begun = as_json, False

    def add(self, path: Path, outcome: Result | str) -> None:
        """Text is the cause of an error."""
        if self._as_json:
            own = (
                {"status": "error", "error": outcome}
                if isinstance(outcome, str)
                else outcome.to_dict()
            )
            print(json.dumps({"file": str(path)} | own), flush=True)
            return
        if not self._has_begun:
            self._has_begun = True
            self._print(*_HEADER)
        if isinstance(outcome, str):
            self._print(name_of(str(path)), "error", *"----")
        else:
            self._print(
                name_of(str(path)), outcome.status, *cells(outcome), f"{outcome.seconds:.2f}"
            )

    def _print(self, *texts: str) -> None:
        print(_ROW.format(*texts, width=self._width), flush=True)
