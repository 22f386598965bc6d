"""The ranks of a torchrun or SLURM job, at one task: a solve, or a comparison.

They meet in torch.distributed's key-value store, and not in a process group. A program may give its
ranks different problems, or solve on only one of them, and must not then wait for ever.
"""

import contextlib
import datetime
import functools
import itertools
import json
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from qubo_rl.cluster.launcher import Launch, launch, sharing_cores
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError

_PATIENCE = 60.0  # seconds for the other ranks to arrive
_PAUSE = 0.002  # seconds between looks at the store
_PIECE = 1 << 22  # bytes; the store refuses much longer values
_MEETINGS = itertools.count()
_alone: list[str] = []  # reasons for this process not to meet the others


def own_hardware(hardware: Hardware) -> Hardware:
    """This rank's share of its machine, unless the user has named one."""
    found = launch()
    if found is None:
        return hardware
    threads = hardware.threads or max(1, available_cores() // sharing_cores())
    return replace(hardware.of_rank(found.local_rank), threads=threads)


def has_others() -> bool:
    return not _alone and (found := launch()) is not None and found.ranks > 1


class Team:
    def __init__(self, store: Any, found: Launch) -> None:
        self._store, self.rank, self.count = store, found.rank, found.ranks
        self._rounds = itertools.count()

    def tell(self, key: str, text: str) -> None:
        self._store.set(key, text)

    def announce(self, reason: str | None) -> None:
        """That this rank has stopped, where the reason holds for all."""
        if reason in ("interrupt", "target", "finished"):
            self.tell("stop", reason)

    def heard(self, key: str) -> str | None:
        return self._store.get(key).decode() if self._store.check([key]) else None

    def gather(self, value: Any) -> list[Any]:
        """What JSON can hold, from every rank."""
        name, data = f"round {next(self._rounds)}", json.dumps(value).encode()
        for nth, start in enumerate(range(0, len(data), _PIECE)):
            self._store.set(f"{name}/{self.rank}/{nth}", data[start : start + _PIECE])
        self.tell(f"{name}/{self.rank}", str(nth + 1))
        values = []
        for rank in range(self.count):
            while (pieces := self.heard(f"{name}/{rank}")) is None:
                cause = self.heard("failed")
                if cause is not None:
                    raise InputError(cause)
                time.sleep(_PAUSE)
            keys = (f"{name}/{rank}/{nth}" for nth in range(int(pieces)))
            values.append(json.loads(b"".join(map(self._store.get, keys))))
        return values

    def agrees(self, task: str) -> bool:
        """Whether all ranks came in time, with this task. The first to decide does so for all."""
        self.tell(f"task/{self.rank}", task)
        self._wait_for("task")
        is_shared = all(self.heard(f"task/{rank}") == task for rank in range(self.count))
        return bool(self._store.compare_set("shared", "", str(is_shared)) == b"True")

    def leave(self) -> None:
        """The first rank may hold the store, so it is the last to go."""
        self.tell(f"left/{self.rank}", "yes")
        if self.rank == 0:
            self._wait_for("left")

    def _wait_for(self, name: str) -> None:
        keys, deadline = (
            [f"{name}/{rank}" for rank in range(self.count)],
            time.monotonic() + _PATIENCE,
        )
        while not self._store.check(keys) and time.monotonic() < deadline:
            time.sleep(_PAUSE)


@functools.cache
def _store(found: Launch) -> Any:
    from torch import distributed  # only now, as torch is slow to import

    is_hosted = os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True"
    return distributed.TCPStore(  # type: ignore[attr-defined]
        *found.address,
        is_master=found.rank == 0 and not is_hosted,
        timeout=datetime.timedelta(seconds=_PATIENCE),
        wait_for_workers=False,
        multi_tenant=True,  # a process group may follow, on the same port
    )


@contextlib.contextmanager
def meeting(task: str) -> Iterator[Team | None]:
    """None where the ranks have no task in common. They then never meet again."""
    from torch import distributed

    found, team = launch(), None
    assert found is not None
    restarts = (os.environ.get(f"{each}_RESTART_COUNT") for each in ("TORCHELASTIC", "SLURM"))
    prefix = f"qubo-rl {list(restarts)} {next(_MEETINGS)}"
    with contextlib.suppress(distributed.DistError):
        store = distributed.PrefixStore(prefix, _store(found))  # type: ignore[attr-defined]
        candidate = Team(store, found)
        team = candidate if candidate.agrees(task) else None
    if team is None:
        _alone.append("no task in common")
        warnings.warn(
            f"the {found.name} ranks have no task in common, so each works alone", stacklevel=2
        )
        yield None
        return
    _alone.append("at a task")  # whose own solves are this rank's alone
    try:
        yield team
    except distributed.DistError as error:
        raise InputError(f"lost the first rank: {str(error).splitlines()[0]}") from None
    except BaseException as error:
        team.tell("failed", f"rank {team.rank} stopped: {error!r}")
        raise
    finally:
        _alone.pop()
        with contextlib.suppress(distributed.DistError):
            team.leave()
