"""Makes a Typer command of an action and the function that prints its result."""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from glob import glob
from typing import Annotated, Any

import msgspec
import typer

from oimp_core.policies import POLICIES

from ..actions.base import Action, Input, Param, option, request_type
from .terminal import warn

Show = Callable[..., None]
_JSON = Input("json", bool, Param("Print one JSON document."), False)


def command(action: Action, show: Show) -> Callable[..., None]:
    """`show` gets the result, and the request and the flag --json if it has parameters of those names."""
    kind, wanted = request_type(action), inspect.signature(show).parameters
    inputs = kind.params() + [_JSON] * ("json" in wanted)

    def run(typer_context: typer.Context, **given: Any) -> None:
        for name, _, param, _ in inputs:
            if param.was_float and given[name]:
                given[name] = _as_float(given[name], name)
        more = {"request": (request := kind.of(given)), "json": given.get("json")}
        show(action(request, typer_context.obj), **{name: value for name, value in more.items() if name in wanted})

    parameters = [inspect.Parameter("typer_context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    parameters += map(_parameter, inputs)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__, run.__doc__ = {each.name: each.annotation for each in parameters}, action.__doc__
    return run


def _parameter(input: Input) -> inspect.Parameter:
    name, kind, param, default = input
    shared = {
        "help": param.help,
        "metavar": param.metavar,
        "min": param.min,
        "max": param.max,
        "hidden": param.is_hidden,
    }
    make: Any = typer.Argument if param.is_argument else partial(typer.Option, *(param.flag or option(name)).split())
    default = inspect.Parameter.empty if default is msgspec.NODEFAULT else default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, make(**shared)]
    )


def _as_float(text: str, name: str) -> str:
    """Spelt so that it is no longer ambiguous."""
    if not re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", text):
        return text
    warn(f"{option(name)} {text} is taken as {float(text):g}. Write thousands without a dot.")
    return f"{text.strip()}0"


def join_policies(args: list[str]) -> list[str]:
    """`--policy a b` means `--policy a,b`. Left alone, b would be taken for an input."""
    joined: list[str] = []
    for arg in args:
        is_policy = arg in (*POLICIES, "eg") or re.fullmatch(r"[\w.]+:\w+", arg)
        if (
            joined[-2:-1] == ["--policy"]
            and joined[0] in ("compare", "simulate")
            and is_policy
            and not os.path.exists(arg)
        ):
            joined[-1] += f",{arg}"
        else:
            joined.append(arg)
    return joined


def expanded(args: Sequence[str]) -> list[str]:
    """Windows' shells leave `*` and `~` to the program. As in other shells, a pattern that matches nothing stays."""
    if os.name != "nt":
        return list(args)
    paths = (os.path.expanduser(arg) if re.match(r"~($|[/\\])", arg) else arg for arg in args)
    return [each for path in paths for each in ("*" in path and sorted(glob(path, recursive=True))) or [path]]
