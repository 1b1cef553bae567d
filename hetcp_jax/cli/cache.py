"""Where the command keeps compiled programs between runs. The library by itself writes nothing."""

import os
import stat
import sys
from pathlib import Path

from hetcp_jax.cli import messages


def enable() -> None:
    """Save programs from here on, unless the user has set up JAX's own cache or there is no safe place."""
    import jax

    from hetcp_jax.runtime import store

    store.keep_in(None if jax.config.values["jax_compilation_cache_dir"] else private_folder())


def private_folder() -> Path | None:
    """The user's folder for the cache, if it can be made and nobody else can put programs in it."""
    try:
        folder = _cache_home().resolve() / "hetcp"
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        private = _is_private(folder)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    if not private:
        messages.warn(
            f"compiled code is not kept, since {folder} is not private to you; remove that folder, "
            "set XDG_CACHE_HOME to one of your own, or use --no-cache"
        )
    return folder if private and os.access(folder, os.W_OK | os.X_OK) else None


def _cache_home() -> Path:
    chosen = Path(os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", ""))
    return chosen if chosen.is_absolute() else Path.home() / ".cache"


def _is_private(folder: Path) -> bool:
    if sys.platform == "win32":  # the folder inherits the access list of the user's profile
        return True
    own = folder.lstat()
    if not stat.S_ISDIR(own.st_mode) or own.st_uid != os.geteuid() or own.st_mode & 0o077:
        return False
    return not any(_lets_others_rename(parent.stat()) for parent in folder.parents)


def _lets_others_rename(parent: os.stat_result) -> bool:
    """Whoever can rename what is in a parent can put their own folder in the place of ours."""
    # Many systems give each user a group of their own, and make new folders writable by it.
    others = stat.S_IWOTH if parent.st_gid == os.getegid() else stat.S_IWOTH | stat.S_IWGRP
    is_open = bool(parent.st_mode & others) and not parent.st_mode & stat.S_ISVTX
    return is_open or parent.st_uid not in (0, os.geteuid())
