"""What the system's mounts say of a folder: whether its disk is there, and whether it is a disk at all."""

import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

MOUNTED, EXPECTED = Path("/proc/self/mounts"), Path("/etc/fstab")
_ESCAPE = re.compile(r"\\([0-7]{3})")
_UPPER = re.compile(r"upperdir=([^,]+)")


class _Mount(NamedTuple):
    device: str
    point: str
    kind: str
    options: str


def is_unmounted(folder: Path) -> bool:
    """Whether the folder belongs on a disk that is not mounted. What is written there would be hidden."""
    expected, mounted = _mount_of(folder, EXPECTED), _mount_of(folder, MOUNTED)
    return expected is not None and mounted is not None and len(expected.point) > len(mounted.point)


def is_in_memory(folder: Path) -> bool:
    """Whether a power-off erases the folder, as on a tmpfs or under the Pi's read-only option."""
    mount = _mount_of(folder, MOUNTED)
    if mount and mount.kind == "overlay" and (upper := _UPPER.search(mount.options)):
        if (below := _mount_of(Path(upper[1]), MOUNTED)) == mount:
            # The upper layer was mounted before the root, out of sight. Only its size tells.
            memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            return shutil.disk_usage(mount.point).total <= memory_bytes
        mount = below
    return mount is not None and (mount.kind in ("tmpfs", "ramfs") or mount.device.startswith("/dev/zram"))


def _mount_of(folder: Path, table: Path) -> _Mount | None:
    try:
        lines = table.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return None
    rows = ([_ESCAPE.sub(lambda code: chr(int(code[1], 8)), word) for word in line.split()] for line in lines)
    mounts = [_Mount(*row[:4]) for row in rows if len(row) >= 4 and not row[0].startswith("#")]
    real = Path(os.path.realpath(folder))
    above = [m._replace(point=str(Path(m.point))) for m in mounts if real.is_relative_to(m.point)]
    return max(reversed(above), key=lambda mount: len(mount.point), default=None)  # The last hides the rest.
