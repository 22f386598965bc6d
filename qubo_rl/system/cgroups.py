"""The control groups that may limit this process: its own, and each one above it."""

import contextlib
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def folders(controller: str) -> list[Path]:
    """In versions 1 and 2. A container may show its own group as the root."""
    found = [ROOT, ROOT / controller]
    with contextlib.suppress(OSError, ValueError):
        for _, names, group in (line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()):
            if not names or controller in names.split(","):
                own = Path(group.lstrip("/"))
                found += [ROOT / names / each for each in (own, *own.parents)]
    return found
