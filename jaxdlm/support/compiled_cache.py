"""The folder of compiled code, which must be the user's alone because JAX runs what it finds there."""

import os
import stat
from contextlib import suppress
from pathlib import Path


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group to themselves, and let it write to all their folders."""
    import grp
    import pwd

    with suppress(KeyError):
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
        return (user.pw_gid, user.pw_name) == (number, group.gr_name) and set(group.gr_mem) <= {user.pw_name}
    return False


def _is_others(status: os.stat_result) -> bool:
    """Whether the owner is neither this user nor the administrator, who in a container may have any number."""
    return os.name == "posix" and status.st_uid not in (os.geteuid(), 0, Path("/").stat().st_uid)


def _is_shared(status: os.stat_result) -> bool:
    in_group = status.st_mode & stat.S_IWGRP
    return os.name == "posix" and bool(status.st_mode & stat.S_IWOTH or in_group and not _is_own_group(status.st_gid))


def open_to_others(folder: Path) -> Path | None:
    """The folder, or one above it, through which another user could put in code that JAX would then run.

    In a sticky folder such as /tmp, others cannot replace what is there, but they can add to it.
    """
    for level in (folder, *folder.parents):
        status = level.stat()
        if _is_others(status) or (_is_shared(status) and (level == folder or not status.st_mode & stat.S_ISVTX)):
            return level
    return None


def discard_unsound(folder: Path) -> None:
    """Delete the entries that others own or can change, and those without the time stamp that JAX writes after each.

    Such an entry may have been cut short, and JAX adds nothing to a cache of limited size while it holds one.
    """
    reachable = folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    for entry in folder.glob("*-cache"):
        with suppress(OSError):
            status, stamp = entry.stat(), entry.with_name(entry.name.removesuffix("cache") + "atime")
            if _is_others(status) or (reachable and _is_shared(status)) or not stamp.exists():
                entry.unlink()
