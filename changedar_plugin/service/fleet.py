"""The grids of one service. Each has its own configuration and state, and fails alone."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ..config.loading import load_config
from ..config.settings import Config
from ..errors import ChangedarError, InputError
from ..pipeline.passes import Site
from .live import LiveJob

PASSES_AT_ONCE = 32
NAMES_SHOWN = 10
log = logging.getLogger(__name__)
_current_grid: ContextVar[str | None] = ContextVar("grid", default=None)


def name_the_grid(record: logging.LogRecord) -> bool:
    """A filter for log handlers: where there are several grids, it says which a line is about."""
    record.grid = _current_grid.get()
    return True


def configuration_files(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the YAML files in it, and for `changedar.yaml` in each folder in it."""
    files: list[Path] = []
    for path in paths:
        found = [path]
        if path.is_dir():
            patterns = "[!.]*.yaml", "[!.]*.yml", "*/changedar.yaml"
            found = sorted(file for pattern in patterns for file in path.glob(pattern))
        if not found:
            raise InputError(f"{path}: there is no .yaml file here, nor any */changedar.yaml.")
        files += found
    return list({file.resolve(): file for file in files}.values())


@dataclass(eq=False)
class Member:
    """A grid; it has no job until its files and its state have been opened."""

    path: Path
    config: Config | None = None
    job: LiveJob | None = None
    failure: Exception | None = None
    folder: Path | None = None  # of its state, with links followed
    opened: ExitStack = field(default_factory=ExitStack)

    @property
    def name(self) -> str:
        return self.config.name if self.config else str(self.path)


class Fleet:
    """A fleet of one raises that grid's errors. A larger one logs them, and goes on."""

    def __init__(
        self, files: Sequence[Path], overrides: Sequence[str], new_job: Callable[[Site], LiveJob]
    ) -> None:
        self.members, self.stopping = [Member(path) for path in files], threading.Event()
        self._overrides, self._new_job = overrides, new_job

    def open(self) -> list[Member]:
        """Those that are not open yet, from their files as they are now. Returns the new ones."""
        closed = [member for member in self.members if not member.job]
        # All are read first, so that of two that clash neither takes the other's state.
        read = [member for member in closed if self._attempt(self._read, member)]
        return [m for m in read if not self.stopping.is_set() and self._attempt(self._open, m)]

    def run_once(self) -> None:
        def run_pass(member: Member) -> None:
            if member.job and not self.stopping.is_set():
                member.job.run_pass()

        self.for_each(run_pass)
        self.raise_failures()

    def raise_failures(self) -> None:
        if failed := [member for member in self.members if member.failure]:
            names = ", ".join(member.name for member in failed[:NAMES_SHOWN])
            bad_input = all(isinstance(member.failure, InputError) for member in failed)
            raise (InputError if bad_input else ChangedarError)(
                f"{len(failed)} of {len(self.members)} grids failed, for the reasons above: "
                f"{names}{', …' if len(failed) > NAMES_SHOWN else '.'}"
            )

    def close(self) -> None:
        self.for_each(lambda member: member.opened.close())

    def for_each(self, action: Callable[[Member], None]) -> None:
        """For the open grids, side by side, since one may have to wait."""
        members = [member for member in self.members if member.job]
        with ThreadPoolExecutor(PASSES_AT_ONCE) as pool:
            list(pool.map(lambda member: self._attempt(action, member), members))

    @contextmanager
    def speaking_of(self, member: Member) -> Iterator[None]:
        token = _current_grid.set(member.name if len(self.members) > 1 else None)
        try:
            yield
        finally:
            _current_grid.reset(token)

    def _attempt(self, action: Callable[[Member], None], member: Member) -> bool:
        with self.speaking_of(member):
            try:
                action(member)
            except Exception as error:
                if len(self.members) == 1:
                    raise
                if repr(error) != repr(member.failure):
                    log.error("%s", error, exc_info=not isinstance(error, ChangedarError))
                member.failure = error
                return False
        return True

    def _read(self, member: Member) -> None:
        member.config = member.folder = None
        member.config = load_config(member.path, self._overrides)
        member.folder = member.config.state.resolve()

    def _open(self, member: Member) -> None:
        assert member.config
        for other in self.members:
            for key, same in (
                ("name", other.name == member.name),
                ("state", other.folder == member.folder),
            ):
                if same and other is not member:
                    raise InputError(
                        f"{member.path}: {other.path} has the same `{key}`. Give each its own."
                    )
        with ExitStack() as opened:
            site = opened.enter_context(closing(Site(member.config)))
            job = opened.enter_context(closing(self._new_job(site)))
            job.stopping = self.stopping
            member.job, member.failure, member.opened = job, None, opened.pop_all()
