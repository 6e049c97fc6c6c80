"""The kinds of value that config keys hold."""

from typing import Annotated, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
)

from quantmimo import limits


def listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _text(value: object) -> object:
    """Hydra reads `name=2024` as a number."""
    return str(value) if type(value) in (int, float) else value


Count = Annotated[int, Field(ge=1, le=limits.MAX_SIZE)]
Duration = Annotated[int, Field(ge=1, le=2**40)]  # It costs time, but no memory.
Samples = Annotated[int, Field(ge=1024, le=limits.MAX_SAMPLES)]
Step = Annotated[float, Field(ge=1e-6, le=1e6)]
Natural = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Snr = Annotated[float, Field(ge=-limits.MAX_ABS_SNR_DB, le=limits.MAX_ABS_SNR_DB)]
Snrs = Annotated[
    list[Snr], BeforeValidator(listed), Field(min_length=1, max_length=limits.MAX_SNRS)
]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
Width = Annotated[int, Field(ge=1, le=limits.MAX_WIDTH)]
Widths = Annotated[list[Width], Field(min_length=1, max_length=limits.MAX_DEPTH)]
Antennas = Annotated[int, Field(ge=1, le=limits.MAX_ANTENNAS // 2)]
Choice = TypeVar("Choice")
Choices = Annotated[list[Choice], BeforeValidator(listed), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Component(Section):
    """A class, by `_target_`, and its keys. The class itself refuses those it does not know."""

    model_config = ConfigDict(extra="allow")
    name: Text

    @property
    def target(self) -> str:
        return str((self.model_extra or {})["_target_"])


def with_target(known: dict[str, str], default: str | None) -> BeforeValidator:
    """A name of ours implies its class. Another class under such a name takes its own."""

    def complete(given: object) -> object:
        if not isinstance(given, dict):
            return given
        implied = known.get(str(given.get("name")))
        target = given.get("_target_") or implied or default
        if not isinstance(target, str):
            raise ValueError(f"give a _target_, or one of the names {', '.join(known)}")
        is_foreign = "name" not in given or implied not in (None, target)
        return (
            given
            | {"_target_": target}
            | ({"name": target.rpartition(".")[2]} if is_foreign else {})
        )

    return BeforeValidator(complete)


def by_key(**kinds: str) -> Discriminator:
    """The first kind whose telling key the section has, or else "own"."""

    def kind(given: object) -> str:
        keys = given if isinstance(given, dict) else getattr(given, "__dict__", ())
        return next((tag for tag, key in kinds.items() if key in keys), "own")

    return Discriminator(kind)


class CommandSettings(Section):
    """Keys that every command has. They never change a result."""

    threads: Annotated[int, Field(ge=1, le=4096)] | None
    overwrite: bool
    imports: Texts
