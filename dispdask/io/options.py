"""The base of every group of settings."""

from difflib import get_close_matches
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from dispdask.errors import InputError

_NOT_A_NUMBER = "input should be a number"


class Options(BaseModel):
    """Frozen, checked settings. Build them with `of`, which words mistakes for users."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _not_a_switch(cls, value: Any, info: ValidationInfo) -> Any:
        """Pydantic would take true for 1."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and {int, float} & {kind, *get_args(kind)}:
            raise ValueError(_NOT_A_NUMBER)
        return value

    @classmethod
    def of(cls, values: dict[str, Any], where: str = "") -> Self:
        """Check `values`; `where` names the file that they came from."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            causes = "; ".join(dict.fromkeys(cls._cause(problem) for problem in error.errors()))
            raise InputError(f"{where}: {causes}." if where else f"{causes}.") from None

    @classmethod
    def keys(cls) -> list[str]:
        """Every valid key, dotted where it lies in a nested group."""
        found = []
        for name, field in cls.model_fields.items():
            found.append(name)
            for kind in (field.annotation, *get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, Options):
                    found += [f"{name}.{key}" for key in kind.keys()]  # noqa: SIM118
        return found

    @classmethod
    def _cause(cls, problem: Any) -> str:
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            return f"unknown setting {key!r}; the nearest valid one is {cls._nearest(key)!r}"
        if problem["type"] == "value_error" and str(problem["ctx"]["error"]) == _NOT_A_NUMBER:
            return f"{key} = {str(problem['input']).lower()}: {_NOT_A_NUMBER}"
        if problem["type"] == "value_error":
            return str(problem["ctx"]["error"]).rstrip(".")
        return f"{key} = {problem['input']!r}: {problem['msg'][0].lower()}{problem['msg'][1:]}"

    @classmethod
    def _nearest(cls, key: str) -> str:
        valid = cls.keys()
        leaf = key.rpartition(".")[2].lower()
        # A key in the wrong group is likelier than a misspelling that happens to be another key.
        misplaced = [name for name in valid if name.rpartition(".")[2] == leaf]
        if misplaced:
            return misplaced[0]
        if "." not in key:
            by_leaf = {name.rpartition(".")[2]: name for name in reversed(valid)}
            return by_leaf[get_close_matches(leaf, by_leaf, n=1, cutoff=0)[0]]
        return get_close_matches(key.lower(), valid, n=1, cutoff=0)[0]
