"""The part of TheHive 5's API that the sink uses, with its limits and its replies."""

import re

API_KEY = "thehive-api-key"
OBSERVABLE_TYPES = {"other", "mail", "ip"}
LONGEST = {"type": 32, "source": 32, "sourceRef": 128, "title": 512, "description": 2**20}
LONGEST |= {"externalLink": 4096, "data": 4096, "message": 2**20, "tags": 128, "addTags": 128}
REQUIRED = {"type", "source", "sourceRef", "title", "description"}
COMMON = REQUIRED | {"externalLink", "severity", "date", "tags", "status", "summary", "tlp", "pap"}


class BadRequest(Exception):
    pass


class TheHive:
    """An `answer` for a `Receiver`."""

    def __init__(self):
        self.alerts = {}
        self.comments = []

    def __call__(self, request):
        if request.headers.get("authorization") != f"Bearer {API_KEY}":
            return 401, {"type": "AuthenticationError", "message": "Authentication failure"}
        routes = {
            "POST /api/v1/alert": self._create,
            "POST /api/v1/query": self._query,
            r"PATCH /api/v1/alert/(~\d+)": self._update,
            r"POST /api/v1/alert/(~\d+)/observable": self._add_observable,
            r"POST /api/v1/case/(~\d+)/comment": self._comment,
        }
        for route, handle in routes.items():
            if match := re.fullmatch(route, f"{request.method} {request.path}"):
                try:
                    return handle(request.json, *match.groups())
                except BadRequest as error:
                    return 400, {"type": "BadRequest", "message": str(error)}
        return 404

    def alert(self, source_ref):
        (found,) = [alert for alert in self.alerts.values() if alert["sourceRef"] == source_ref]
        return found

    def _create(self, fields):
        _check(fields, REQUIRED, COMMON | {"observables"})
        for observable in fields.get("observables", []):
            _check_observable(observable)
        key = [fields[name] for name in ("type", "source", "sourceRef")]
        if any(key == [a["type"], a["source"], a["sourceRef"]] for a in self.alerts.values()):
            return 400, {
                "type": "CreateError",
                "message": f"Alert {':'.join(key)} already exist in organisation",
            }
        id = f"~{4096 + len(self.alerts)}"
        self.alerts[id] = {"_id": id, "status": "New", "tags": [], "observables": []} | fields
        return 201, self.alerts[id]

    def _update(self, fields, id):
        _check(fields, set(), COMMON | {"addTags", "removeTags"})
        added, removed = fields.pop("addTags", []), fields.pop("removeTags", [])
        self.alerts[id] |= fields
        self.alerts[id]["tags"] = sorted({*self.alerts[id]["tags"], *added} - {*removed})
        return 204

    def _add_observable(self, observable, id):
        _check_observable(observable)
        if observable["data"] in [present["data"] for present in self.alerts[id]["observables"]]:
            return 400, {"type": "CreateError", "message": "Observable already exists"}
        self.alerts[id]["observables"].append(observable)
        return 201, [observable]

    def _comment(self, comment, case):
        _check(comment, {"message"}, {"message"})
        self.comments.append((case, comment["message"]))
        return 201, comment

    def _query(self, body):
        match body["query"]:
            case [{"_name": "getAlert", "idOrName": id}, {"_name": "observables"}]:
                return 200, self.alerts[id]["observables"]
            case [{"_name": "listAlert"}, {"_name": "filter", "_and": tests}]:
                wanted = {test["_eq"]["_field"]: test["_eq"]["_value"] for test in tests}
                return 200, [
                    a for a in self.alerts.values() if all(a[name] == wanted[name] for name in wanted)
                ]
        raise BadRequest("Invalid query")


def _check(fields, required, allowed):
    if wrong := (required - fields.keys()) | (fields.keys() - allowed):
        raise BadRequest(f"Missing or unknown: {sorted(wrong)}")
    for name in fields.keys() & LONGEST.keys():
        for text in fields[name] if isinstance(fields[name], list) else [fields[name]]:
            if not 1 <= len(text.encode("utf-16-le")) // 2 <= LONGEST[name]:
                raise BadRequest(f"Invalid length of {name}")
    if fields.get("severity", 2) not in (1, 2, 3, 4) or not isinstance(fields.get("date", 0), int):
        raise BadRequest("Invalid severity or date")


def _check_observable(observable):
    _check(observable, {"dataType", "data"}, {"dataType", "data", "message", "tags"})
    if observable["dataType"] not in OBSERVABLE_TYPES:
        raise BadRequest(f"ObservableType {observable['dataType']} not found")
