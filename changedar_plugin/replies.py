"""What a server's refusal or silence means, whichever server it is."""

from collections.abc import Mapping
from email.utils import parsedate_to_datetime

from .errors import ChangedarError
from .times import utc_now


class ServerError(ChangedarError):
    """`status` is the HTTP status, or None if no whole reply came."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that a server asks for. It may give them as a number or as a date."""
    text = str(headers.get("Retry-After", "")).strip()
    if text.isdecimal():
        return float(text)
    try:
        return max((parsedate_to_datetime(text) - utc_now()).total_seconds(), 0)
    except (ValueError, TypeError):
        return 0


def root_cause(error: BaseException) -> str:
    while inner := error.__cause__:
        error = inner
    return str(getattr(error, "strerror", None) or error)


def certificate_advice(failure: str, section: str) -> str:
    if "CERTIFICATE_VERIFY_FAILED" not in failure:
        return ""
    return f"If a private CA signed its certificate, name the CA's file in {section}.ca_file."
