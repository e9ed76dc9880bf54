"""What every action has: a request, and the context in which it runs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args, get_origin, get_type_hints

import msgspec

from oimp_core.errors import InputError, Message

from ..shared import StopSignal

Level = Literal["info", "note", "warning", "alarm"]
Measure = Callable[[], tuple[int, int]]  # how much is done, and of how much


@dataclass(frozen=True)
class Param:
    """Annotates a request's field that users may type. It becomes an option, and a form may have a field for it."""

    help: str | None = None
    metavar: str | None = None
    _: KW_ONLY
    min: int | None = None
    max: int | None = None
    flag: str | None = None  # if that is not the field's name; several are parted by spaces
    is_argument: bool = False
    is_hidden: bool = False
    was_float: bool = False  # in release 0.1, so that the command line still reads 1.200 as 1.2


class Input(NamedTuple):
    name: str
    type: Any
    param: Param
    default: Any  # msgspec.NODEFAULT if it is required


class Request(msgspec.Struct):
    """A field that is a request itself is a group of options, which several requests share."""

    def __post_init__(self) -> None:
        for name, _, param, _ in _inputs(type(self), nested=False):
            value = getattr(self, name)
            if param.min is not None and value is not None and not param.min <= value <= (param.max or value):
                bounds = f"{param.min:,} to {param.max:,}" if param.max else f"{param.min:,} or more"
                raise InputError(Message("{} is {}. Give {}.", option(name), value, bounds))

    @classmethod
    def params(cls) -> list[Input]:
        """What users may type, with the groups spread out."""
        return _inputs(cls, nested=True)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """From the values of its own fields and its groups', side by side."""
        fields = msgspec.structs.fields(cls)
        groups = {each.name: each.type.of(values) for each in fields if _is_group(each.type)}
        return cls(**{each.name: values[each.name] for each in fields if each.name in values} | groups)


def _is_group(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Request)


@cache
def _inputs(kind: type[Request], *, nested: bool) -> list[Input]:
    found: list[Input] = []
    for each in msgspec.structs.fields(kind):
        if get_origin(each.type) is Annotated:
            found.append(Input(each.name, *get_args(each.type), each.default))  # type: ignore[call-arg]
        elif nested and _is_group(each.type):
            found += each.type.params()
    return found


def option(name: str) -> Message:
    """A field, as a message names it."""
    return Message(f"{{--{name.replace('_', '-')}}}")


Action = Callable[[Any, "Context"], Any]


def request_type(action: Action) -> type[Request]:
    kind: type[Request] = get_type_hints(action)["request"]
    return kind


class Context(ABC):
    """Whoever runs an action hears from it through this, and can stop it."""

    def __init__(self, beam_args: Sequence[str] = ()) -> None:
        self.beam_args, self.stop = tuple(beam_args), StopSignal()

    @abstractmethod
    def tell(self, text: str, level: Level = "info") -> None: ...

    @abstractmethod
    def progress(self, label: str, measure: Measure, *, in_bytes: bool = False) -> AbstractContextManager[None]:
        """Polls `measure` while the block runs."""

    def note(self, text: str) -> None:
        self.tell(text, "note")

    def warn(self, text: str) -> None:
        self.tell(text, "warning")


@contextmanager
def repeating(step: Callable[[], object], seconds: float) -> Iterator[None]:
    """Calls `step` now and then, in a thread, while the block runs."""
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(seconds):
            step()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
