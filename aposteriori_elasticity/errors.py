"""The two exceptions of the package, and helpers for their messages. Every rank raises them."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong. The message names the cause and the fix."""

    def __str__(self) -> str:
        # A file's name need not be valid Unicode, which pydantic demands of a message.
        return super().__str__().encode(errors="backslashreplace").decode()


class ComputationError(RuntimeError):
    """The input is valid, but the computation failed."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix the message of any InputError from the block with the file or table concerned."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice nearest to a misspelt word, or lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    shown = [f'"{choice}"' for choice in list(by_folded.values())[:20]]
    more = ", ..." if len(by_folded) > len(shown) else ""
    return f"Choose from {', '.join(shown)}{more}." if shown else ""


def check_choice(key: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    options = tuple(choices)
    if value not in options:
        raise InputError(f'{key} = "{value}" is not known. {suggestion(str(value), options)}')


def check_flag(key: str, value: object) -> None:
    """Refuse a value that Python would take for true or false, but that may mean something else."""
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputError(f"{key} = {value!r} is not understood. Give True or False.")


def checked_options[T](key: str, value: T | None, kind: type[T]) -> T:
    """Return the options that the user gave, or the default ones."""
    if value and not isinstance(value, kind):
        raise InputError(f"{key} = {value!r} is not understood. Give a {kind.__name__}.")
    return value or kind()
