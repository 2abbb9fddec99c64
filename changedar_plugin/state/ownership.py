"""Taking a state folder for one live run."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import ChangedarError
from ..times import utc_now
from .store import FILE_NAME, DamagedState, Store

LOCK_WAIT = 1.0  # seconds; `changedar close` holds the lock while it sends
log = logging.getLogger(__name__)


class InUse(ChangedarError):
    pass


@contextmanager
def locked(folder: Path, seconds: float = 0) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(folder / "run.lock", timeout=seconds, thread_local=False))
        except Timeout:
            raise InUse(
                f"{folder} is in use by another changedar run. Stop that one, or give this "
                "configuration a `state` folder of its own."
            ) from None
        except OSError as error:
            raise ChangedarError(
                f"{folder}: the state cannot be kept here: {error.strerror}. Set `state` to a "
                "folder that this user may write to, on a disk with room."
            ) from None
        yield


@contextmanager
def owned_store(folder: Path, grid: str, replace_if_damaged: bool) -> Iterator[Store]:
    with locked(folder, LOCK_WAIT):
        try:
            store = _verified(folder)
        except DamagedState:
            if not replace_if_damaged:
                raise
            kept = f"damaged-{utc_now():%Y%m%dT%H%M%S}.sqlite"
            for path in list(folder.glob(f"{FILE_NAME}*")):  # with its journal
                path.rename(folder / path.name.replace(FILE_NAME, kept))
            log.warning("The damaged state is kept as %s.", folder / kept)
            store = Store(folder)
        with closing(store):
            _sign(store, grid)
            yield store


def _sign(store: Store, grid: str) -> None:
    """Two configurations in one folder share the default state, and may take turns at the lock."""
    rows = store.rows("SELECT value FROM state WHERE key = 'grid'")
    if rows == [(grid,)]:
        return
    if rows:
        log.warning(
            '%s was last used for the grid "%s". Unless that has been renamed "%s", give each a '
            "`state` folder of its own.",
            store.path,
            rows[0][0],
            grid,
        )
    store.rows("INSERT OR REPLACE INTO state VALUES ('grid', ?)", grid)


def _verified(folder: Path) -> Store:
    with ExitStack() as opened:
        store = opened.enter_context(closing(Store(folder)))
        store.verify()
        opened.pop_all()
    return store
