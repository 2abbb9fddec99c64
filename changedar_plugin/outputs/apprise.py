"""E-mail, chat and paging services, through the optional Apprise library."""

import json
import logging
import re
from contextvars import ContextVar
from typing import Any
from urllib.parse import unquote

from ..config.outputs import Apprise
from ..errors import ChangedarError, InputError
from ..times import format_time
from .destination import Destination, Message, News
from .page import Notice


class _Complaints(logging.Handler):
    """Apprise says why it failed only in its log, whose lines may hold parts of an address."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        # A context variable, because it follows a call into Apprise's own threads.
        self._lines: ContextVar[list[str]] = ContextVar("complaints")

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.get([]).append(record.getMessage())

    def take(self) -> str:
        """The first since the last call."""
        lines = self._lines.get([])
        self._lines.set([])
        return lines[0] if lines else ""


_complaints = _Complaints()


class AppriseDestination(Destination):
    def __init__(self, name: str, settings: Apprise) -> None:
        try:
            import apprise
        except ImportError:
            raise InputError(
                'outputs.apprise needs an extra: pip install "changedar-plugin[apprise]".'
            ) from None
        logger = logging.getLogger("apprise")
        logger.propagate = False
        logger.addHandler(_complaints)
        self.name = self.audience = name
        self.min_severity, self._url = settings.min_severity, settings.url.get_secret_value()
        asset = apprise.AppriseAsset(app_id="changedar", app_desc="changedar", async_mode=False)
        self._apprise = apprise.Apprise(asset=asset)
        _complaints.take()
        if not self._apprise.add(self._url) or len(self._apprise) != 1:
            raise InputError(
                f"outputs.apprise: the address of {name} is not one that Apprise can use "
                f"({self._complaint()})."
            )
        self._service: Any = self._apprise[0]
        self._keeps_incidents = self._url.lower().startswith("pagerduty:")

    def compose(self, news: News) -> list[Message]:
        notices = filter(self._is_worth_sending, news.notices.get(self.name, []))
        return [Message(json.dumps(_wording(notice))) for notice in notices]

    def send(self, message: str) -> None:
        content = json.loads(message)
        if self._keeps_incidents:
            # One incident for each page, which its resolution closes.
            self._service.dedup, self._service.action = content["incident"], "map"
        _complaints.take()
        # As text, so that Apprise escapes it for the services that show HTML.
        if not self._apprise.notify(
            content["body"], content["title"], content["type"], body_format="text"
        ):
            raise ChangedarError(f"{self.name} did not take a message ({self._complaint()}).")

    def check(self) -> str:
        return f"a valid address for {self._service.service_name}; only a test alert can try it"

    def _is_worth_sending(self, notice: Notice) -> bool:
        if notice.status != "resolved":
            return notice.status == "firing"
        if self._keeps_incidents:
            # An Apprise too old to close an incident would open a second one.
            return "dedup" in self._service.template_args
        return notice.page.reason != "expired"

    def _complaint(self) -> str:
        text = _complaints.take().rstrip(".") or "no reason given"
        # Any part of the address may be a key; only Apprise's plugin for the service knows which.
        parts = re.split(r"[/:@?&=,]", self._url.partition("://")[2])
        for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
            if part:
                text = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", text)
        return text


def _wording(notice: Notice) -> dict[str, str]:
    page = notice.page
    if page.ended:
        label, kind = "Resolved", "success"
        ending = f"\n{page.reason.capitalize()} at {format_time(page.ended)}."
        ending += f" {page.latest.note}" if page.latest.note else ""
    else:
        label, ending = page.severity.capitalize(), ""
        kind = "failure" if page.severity == "critical" else "warning"
    return {
        # A title becomes a header of an e-mail, which has one line.
        "title": " ".join(f"[{page.grid}] {label}: {page.title}".split()),
        "body": f"{page.summary}\nBegan at {format_time(page.time)}.{ending}",
        "type": kind,
        "incident": f"{page.id} {page.grid}"[:255],
    }
