"""The error that users are meant to read."""


class InputError(ValueError):
    """A fault in the user's input. The message names the cause and the fix."""


def described(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot drive a terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def excerpt(value: object, limit: int = 60) -> str:
    """A value as an error message quotes it."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def people(count: float, kind: str = "") -> str:
    return f"1 {kind}person" if round(count) == 1 else f"{count:,.0f} {kind}people"
