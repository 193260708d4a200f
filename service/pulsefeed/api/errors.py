"""Every error is answered in one form, which names the place and the cause."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from pulsefeed.experiment.fields import ExperimentError, field_path
from pulsefeed.models import InvalidExperiment
from pulsefeed.store.errors import Conflict, Invalid, NotFound

_MOST_PROBLEMS = 20
_LONGEST_TEXT = 500
_CAUSES = {"missing": "is required", "extra_forbidden": "unknown key"}


class Problem(BaseModel):
    row: int | None
    """Its index in the list that was sent, counting from 0."""
    field: str
    cause: str


class Error(BaseModel):
    detail: str
    problems: list[Problem]


def _documented(meanings: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Error, "description": text} for status, text in meanings.items()}


READ_ERRORS = _documented(
    {
        401: "No token, or a wrong one.",
        404: "There is no such experiment or reactor.",
        422: "Malformed, or it names something unknown. Nothing was stored.",
        503: "The database is away. Send the same request again.",
    }
)
WRITE_ERRORS = READ_ERRORS | _documented(
    {
        403: "The token's role may not do this.",
        409: "It contradicts what is stored. Nothing was stored.",
        413: "The body is too large.",
    }
)


def error_response(
    status: int,
    detail: str,
    problems: Sequence[Invalid] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    listed = [
        {"row": p.row, "field": p.field[:_LONGEST_TEXT], "cause": p.cause[:_LONGEST_TEXT]}
        for p in problems
    ]
    # Escaped to ASCII, because what it quotes may not be valid Unicode.
    content = json.dumps({"detail": detail[: 4 * _LONGEST_TEXT], "problems": listed})
    return Response(content, status, headers, "application/json")


def http_error_response(error: HTTPException) -> Response:
    if error.status_code == 400:  # FastAPI's answer to bytes that it cannot decode
        return _refusal([Invalid("body", "is not JSON in UTF-8, or is nested too deeply")])
    return error_response(error.status_code, error.detail, headers=error.headers)


def _refusal(problems: Sequence[Invalid]) -> Response:
    problems = problems[:_MOST_PROBLEMS]
    return error_response(422, "; ".join(map(str, problems)), problems)


def _from_pydantic(finding: Mapping[str, Any]) -> Invalid:
    part, *path = finding["loc"]
    raised = finding.get("ctx", {}).get("error")
    if finding["type"] == "json_invalid":
        return Invalid("body", f"is not JSON: {raised} at character {path[0]}")
    row = path.pop(0) if path and isinstance(path[0], int) else None
    cause = _CAUSES.get(finding["type"]) or str(raised or finding["msg"])
    return Invalid(field_path(path) or (part if row is None else "row"), cause, row)


async def _answer(_: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return http_error_response(error)
        case RequestValidationError():
            return _refusal([_from_pydantic(f) for f in error.errors()[:_MOST_PROBLEMS]])
        case InvalidExperiment():
            return _refusal([Invalid(p.field, p.cause) for p in error.problems])
        case Invalid():
            return _refusal([error])
    return error_response(404 if isinstance(error, NotFound) else 409, str(error))


def handle_errors(app: FastAPI) -> None:
    for kind in (
        HTTPException,
        RequestValidationError,
        InvalidExperiment,
        Invalid,
        NotFound,
        Conflict,
        ExperimentError,  # the model of a stored experiment is no longer installed
    ):
        app.add_exception_handler(kind, _answer)
