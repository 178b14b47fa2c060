"""From a template to a page, with every value escaped and every hidden character spelt out."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote, unquote, urlencode

import jinja2
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from motifwatch.alerts import spelling
from motifwatch.console.drawing.picture import PAGE_WIDTH

ACTOR_COOKIE = "motifwatch_actor"


class Renderer:
    def __init__(self, path_prefix: str, needs_token: bool) -> None:
        self.path_prefix = path_prefix
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            finalize=lambda value: spelling.visible(value) if type(value) is str else value,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._templates.globals |= {
            "link": self.link,
            "alert_path": alert_path,
            "needs_token": needs_token,
            "page_width": PAGE_WIDTH,
        }
        self._templates.filters |= {
            "counted": spelling.counted,
            "full_amount": spelling.full_amount,
            "moment": spelling.moment,
            "money": spelling.money,
            "span": spelling.span,
            "number": "{:,}".format,
            "px": "{:.1f}".format,
            "points": _points,
            "tone": _tone,
            "words": lambda name: name.replace("-", " ").capitalize(),
        }

    def link(self, path: str, **query: object) -> str:
        return self.path_prefix + _with_query(path, query)

    def page(self, request: Request, template: str, code: int = 200, /, **values: Any) -> Response:
        path = quote(request.scope["path"])
        query: dict[str, object] = dict(request.query_params)
        html = self._templates.get_template(template).render(
            path=path,
            query=query,
            back=_with_query(path, query),
            here=lambda **changes: self.link(path, **(query | changes)),
            actor=unquote(request.cookies.get(ACTOR_COOKIE, "")),
            **values,
        )
        return HTMLResponse(html, code)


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
