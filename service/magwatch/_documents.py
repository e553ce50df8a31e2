"""From a TOML or JSON file to a model, or to one message that names the file, key and cause."""

import difflib
import json
import logging
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from magwatch_adapters.errors import InputError
from magwatch_adapters.text import decode_text, needs_guess

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=BaseModel)

_LARGEST_BYTES = 1_000_000
_GUESSED = "it is not UTF-8 and was read as Windows-1252: save it as UTF-8"
_SYNTAX_HINTS = {
    "^```": "remove the ``` lines",
    "[\u00a0\u202f\u3000]": "replace the no-break or wide space with a plain one",
    "[“”‘’„]": "use straight quotes",
    r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point",
    r'"[^"]*\\': "put text with backslashes in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^\s*\[sensors\]": "each sensor starts with [[sensors]]",
    r"=\s*(?!true|false)[A-Za-z/]": "put text in quotes",
}
_CAUSES = {
    "missing": "is required",
    "tuple_type": "should be a list in square brackets",
    "model_type": "should be a table",
    "model_attributes_type": "should be a table",
    "path_type": "should be a path in quotes",
    "union_tag_not_found": "needs the key {discriminator}",
    "union_tag_invalid": "{discriminator} should be one of {expected_tags}, not '{tag}'",
    "too_short": "has {actual_length} entries and needs at least {min_length}",
    "too_long": "has {actual_length} entries and takes at most {max_length}",
    "value_error": "{error}",
}


def load_toml(model: type[Model], path: Path, context: dict[str, Any]) -> Model:
    data = _read(path)
    text = decode_text(data)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = f"; {_GUESSED}" if needs_guess(data) else _syntax_hint(text, error)
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    loaded = _validate(model, document, path, context)
    if needs_guess(data) and not str(document).isascii():
        log.warning("%s: %s", path, _GUESSED)
    return loaded


def load_json(model: type[Model], path: Path) -> Model:
    text = decode_text(_read(path))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    return _validate(model, document, path, {})


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path}: too large to be a file of settings")
    return data


def _syntax_hint(text: str, error: Exception) -> str:
    """The line itself is never quoted, in case it holds a secret."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    hints = (f"; {hint}" for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line))
    return next(hints, "")


def _validate(model: type[Model], document: Any, path: Path, context: dict[str, Any]) -> Model:
    while True:
        try:
            return model.model_validate(document, context=context)
        except ValidationError as error:
            faults = [_Fault(details, document, model) for details in error.errors()]
        if not any(fault.mend_letter_case() for fault in faults):
            raise InputError(f"{path}: {max(faults, key=lambda fault: fault.weight)}")


class _Fault:
    """One of pydantic's complaints, placed in the document."""

    def __init__(self, details: ErrorDetails, document: Any, model: type[BaseModel]) -> None:
        self._details = details
        self._type = details["type"]
        self._model = model
        self._keys: list[str | int] = []
        self._parent, self._value = None, document
        # Steps that lead nowhere in the document are the names of a union's members.
        for step in details["loc"]:
            if _has(self._value, step) and not self._is_tag(step):
                self._keys.append(step)
                self._parent, self._value = self._value, self._value[step]
        if self._type == "missing":
            self._keys.append(details["loc"][-1])

    @property
    def weight(self) -> tuple[bool, bool, int]:
        """A misspelt key explains a missing one; a union's member that nearly fits, the others."""
        wrong_shape = self._type.endswith("_type") or self._type == "too_short"
        return self._type == "extra_forbidden", not wrong_shape, len(self._keys)

    def mend_letter_case(self) -> bool:
        """Corrects a key or a choice that is wrong only in its letter case."""
        if self._type == "extra_forbidden":
            return _lower_key(self._parent, str(self._keys[-1]), self._known_keys())
        if self._type == "union_tag_not_found":
            return any(_lower_key(self._value, key, ["type"]) for key in list(self._value))
        context = self._details.get("ctx", {})
        if self._type == "union_tag_invalid":
            return _match_choice(self._value, "type", context["expected_tags"])
        if self._type == "literal_error" and self._keys:
            return _match_choice(self._parent, self._keys[-1], context["expected"])
        return False

    def __str__(self) -> str:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self._keys)
        return f"{place.lstrip('.')}: {self._cause()}" if place else self._cause()

    def _cause(self) -> str:
        if self._type == "extra_forbidden":
            key = str(self._keys[-1]).lower()
            if key == "password":
                return "a secret does not belong here; use password_env or password_file"
            known = self._known_keys()
            close = [name for name in known if name.startswith(f"{key}_")]
            close += difflib.get_close_matches(key, known, n=1, cutoff=0.7)
            return f"unknown key; did you mean {close[0]}?" if close else "unknown key"
        if self._type == "tuple_type" and self._keys == ["sensors"]:
            return "each sensor starts with [[sensors]]"
        if self._type in _CAUSES:
            return _CAUSES[self._type].format(**self._details.get("ctx", {}))
        cause = re.sub("^(Input|String) ", "", self._details["msg"])
        return cause if isinstance(self._value, dict) else f"{cause}, not {self._value!r:.60}"

    def _is_tag(self, step: str | int) -> bool:
        return isinstance(self._value, dict) and self._value.get("type") == step

    def _known_keys(self) -> list[str]:
        """The keys of the kinds of table that are most like the one with the fault."""
        schema = self._model.model_json_schema()
        tables = schema.get("$defs", {}).values() if len(self._keys) > 1 else [schema]
        kinds = [set(table.get("properties", ())) for table in tables]
        kinds = [kind for kind in kinds if self._keys[-1] not in kind]
        given = {key.lower() for key in self._parent or ()}
        likeness = max(len(kind & given) for kind in kinds)
        return sorted({key for kind in kinds if len(kind & given) == likeness for key in kind})


def _has(container: object, step: str | int) -> bool:
    if isinstance(container, list):
        return isinstance(step, int) and step < len(container)
    return isinstance(container, dict) and step in container


def _lower_key(table: Any, key: str, known: list[str]) -> bool:
    if key.lower() in table or key.lower() not in known:
        return False
    table[key.lower()] = table.pop(key)
    return True


def _match_choice(container: Any, key: str | int, quoted_choices: str) -> bool:
    given = container[key]
    choices = re.findall("'([^']*)'", quoted_choices)
    matches = [choice for choice in choices if choice.lower() == str(given).lower()]
    if len(matches) != 1 or matches[0] == given:
        return False
    container[key] = matches[0]
    return True
