"""Compares outputs with those that a release gave, leaving later releases free to add fields."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from math import isclose
from typing import Any

# Sentences for people, whose wording may change.
PROSE = {"message", "verdict"}
TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|\+00:00)")


def differences(expected: Any, actual: Any, path: str = "") -> Iterator[str]:
    """Numbers and dates may differ by rounding, which depends on the platform's maths library."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        for key, value in expected.items():
            # A projection's id is a hash of all its fields, new ones included.
            is_free = key in PROSE or (key == "id" and "elements" in expected)
            if key not in actual:
                yield f"{path}.{key} is missing"
            elif key == "latest" and value and actual[key] and actual[key] > value:
                # Release 1 did not widen an interval that rests on a few hours of readings.
                continue
            elif not (is_free and value and actual[key]):
                yield from differences(value, actual[key], f"{path}.{key}")
    elif isinstance(expected, list) and isinstance(actual, list):
        if len(expected) != len(actual):
            yield f"{path} has {len(actual)} items, not {len(expected)}"
        for index, (wanted, found) in enumerate(zip(expected, actual, strict=False)):
            yield from differences(wanted, found, f"{path}[{index}]")
    elif not _is_close(expected, actual):
        yield f"{path} is {actual!r}, not {expected!r}"


def _is_close(expected: Any, actual: Any) -> bool:
    if isinstance(expected, float) and isinstance(actual, float):
        return isclose(expected, actual, rel_tol=1e-6, abs_tol=1e-12)
    if all(isinstance(value, str) and TIME.fullmatch(value) for value in (expected, actual)):
        return abs(datetime.fromisoformat(expected) - datetime.fromisoformat(actual)) <= timedelta(seconds=1)
    return type(expected) is type(actual) and bool(expected == actual)


def field_types(*values: Any) -> dict[str, str]:
    """The JSON types of every field in the values, by path: `{".elements[].due": "null string"}`."""
    found: dict[str, set[str]] = {}
    names = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number", float: "number"}

    def visit(value: Any, path: str) -> None:
        found.setdefault(path or ".", set()).add(names.get(type(value), "null"))
        if isinstance(value, dict):
            for key, item in value.items():
                visit(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")

    for value in values:
        visit(value, "")
    return {path: " ".join(sorted(types)) for path, types in sorted(found.items())}


def lost_fields(expected: dict[str, str], actual: dict[str, str]) -> list[str]:
    """The fields that are gone or have another type. Whether one happened to be null does not count."""
    lost = []
    for path, types in expected.items():
        wanted = set(types.split()) - {"null"}
        if path not in actual:
            lost.append(f"{path} is missing")
        elif wanted and wanted != set(actual[path].split()) - {"null"}:
            lost.append(f"{path} is {actual[path]}, not {types}")
    return lost


def without_status(value: Any) -> Any:
    """For comparing the API, whose statuses are those of the present, with what was published."""
    if isinstance(value, dict):
        return {key: without_status(inner) for key, inner in value.items() if key != "status"}
    return [without_status(inner) for inner in value] if isinstance(value, list) else value


def timeless(projections: list[Any]) -> dict[str, Any]:
    """The projections by machine, without their statuses and their order, which change as time passes."""
    return {projection["machine"]: without_status(projection) for projection in projections}
