"""From a template to a page, with every value escaped and every hidden character spelt out."""

import re
from collections.abc import Callable, Iterable
from importlib.resources import files
from typing import Any
from urllib.parse import quote, unquote, urlencode

import jinja2
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from motifwatch.alerts import spelling
from motifwatch.console import wording
from motifwatch.console.case_service import Status
from motifwatch.console.drawing.picture import PAGE_WIDTH
from motifwatch.console.lookups import Lookups
from motifwatch.console.users import Users

ACTOR_COOKIE = "motifwatch_actor"


class Renderer:
    def __init__(
        self, path_prefix: str, users: Users, status: Callable[[], Status], lookups: Lookups
    ) -> None:
        self.path_prefix = path_prefix
        self._users = users
        self._status = status
        self._templates = new_templates()
        self._templates.globals |= {
            "link": self.link,
            "users": users,
            "look_up": lookups.accounts.look_up,
            "has_ledger": lookups.ledger is not None,
            "has_engine": lookups.cluster_around is not None,
        }

    def link(self, path: str, **query: object) -> str:
        return self.path_prefix + _with_query(path, query)

    def show(self, request: Request, template: str, **values: Any) -> Response:
        """A page for a user who is signed in."""
        return self.page(request, template, status=self._status(), **values)

    def page(self, request: Request, template: str, code: int = 200, /, **values: Any) -> Response:
        path = quote(request.scope["path"])
        query: dict[str, object] = dict(request.query_params)
        html = self._templates.get_template(template).render(
            path=path,
            user=request.scope.get("user"),
            through_proxy=self._users.vouched_for(request) is not None,
            query=query,
            back=_with_query(path, query),
            here=lambda **changes: self.link(path, **(query | changes)),
            actor=unquote(request.cookies.get(ACTOR_COOKIE, "")),
            **values,
        )
        return HTMLResponse(html, code)


def new_templates() -> jinja2.Environment:
    """With all that a template needs but for a running console."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=lambda value: spelling.visible(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals |= {
        "alert_path": alert_path,
        "style_sheet": Markup(files(__package__).joinpath("static/console.css").read_text("utf-8")),
        "ending": spelling.ending,
        "roles": wording.ROLES,
        "typology_notes": wording.TYPOLOGIES,
        "page_width": PAGE_WIDTH,
    }
    templates.filters |= {
        "amounts": spelling.amounts,
        "counted": spelling.counted,
        "full_amounts": spelling.full_amounts,
        "motifs_in_words": wording.motifs,
        "evidence_in_words": wording.evidence,
        "method_in_words": wording.method,
        "round_amount": spelling.round_amount,
        "shortened": spelling.shortened,
        "full_amount": spelling.full_amount,
        "moment": spelling.moment,
        "money": spelling.money,
        "span": spelling.span,
        "sums": spelling.sums,
        "number": "{:,}".format,
        "px": "{:.1f}".format,
        "points": _points,
        "tone": _tone,
        "words": lambda name: name.replace("-", " ").capitalize(),
    }
    return templates


def alert_path(alert_id: str) -> str:
    return f"/alerts/{quote(alert_id, safe='')}"


def _with_query(path: str, query: dict[str, object]) -> str:
    encoded = urlencode({name: value for name, value in query.items() if value not in (None, "")})
    return f"{path}?{encoded}" if encoded else path


def _points(curve: Iterable[complex]) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in curve)


def _tone(word: str) -> str:
    """The class that colours a role, severity or verdict. A word can select no other style."""
    return "is-" + re.sub(r"[^a-z-]", "", word)
