"""An audit as one HTML page without scripts: each finding with its plot."""

from pathlib import Path

import jinja2

from ..errors import ChangedarError
from .command import Audit
from .plots import drawn

ASSETS = ("changedar_plugin.audit", "changedar_plugin.report")  # the latter has the shared style


def write_page(audit: Audit, path: Path) -> None:
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, "assets") for name in ASSETS])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    findings = [(one, drawn(one.plot, audit.timeline)) for one in audit.findings]
    page = environment.get_template("audit.html").render(audit=audit, findings=findings)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise ChangedarError(f"{path} cannot be written: {error.strerror}.") from None
