"""The kinds of value that a key can take, as pydantic types."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from aposteriori_elasticity.case.text.numerals import FULL_WIDTH, read_number
from aposteriori_elasticity.case.text.paths import find_file
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.formulas import check_condition, check_formula, formula_to_ufl


def _wrong(value: Any, wanted: str) -> InputError:
    shown = f'"{value}"' if isinstance(value, str) else str(value)
    shown = shown.lower() if isinstance(value, bool) else shown
    return InputError(f"{shown[:80]} is not {wanted}.")


def _numeral(text: str) -> float | None:
    # A point is a decimal point, as it is without the quotes.
    return read_number(text, None if "," in text.translate(FULL_WIDTH) else ".")


def number(value: Any) -> float:
    """A finite number, which may be in quotes, or be a formula such as "1/3"."""
    read = _numeral(value) if isinstance(value, str) else value
    if read is None:
        try:
            read = float(formula_to_ufl(value, ()))
        except InputError:
            raise _wrong(value, "a number. Write it without a unit, as in 0.3 or 210e3") from None
    if isinstance(read, bool) or not isinstance(read, int | float):
        raise _wrong(value, "a number. Write one, such as 0.3 or 210e3")
    if not abs(read) <= sys.float_info.max:
        raise _wrong(value, "finite. Write a number such as 0.3 or 210e3")
    return float(read)


def _number_or_numbers(value: Any) -> float | list[float]:
    return [number(entry) for entry in value] if isinstance(value, list) else number(value)


def _positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"{value:g} is not positive. Give a number above 0.")
    return value


def whole_number(value: Any) -> int:
    if (count := number(value)) % 1 or count < 0:
        raise _wrong(value, "a count. Write a whole number, such as 2")
    return int(count)


def _count_or_auto(value: Any, info: ValidationInfo) -> int | str:
    try:
        return "auto" if folded(str(value)) == "auto" else whole_number(value)
    except InputError:
        raise InputError(
            f'{info.field_name} = "{str(value)[:80]}" is not known. Give "auto" or a whole number.'
        ) from None


def _number_or_formula(value: Any) -> float | str:
    if isinstance(value, str) and _numeral(value) is None:
        check_formula(value)
        return value
    return number(value)


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise _wrong(value, "a list. Put its entries in brackets, as in [0, 1]")
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _wrong(value, 'text. Write it in "quotes"')
    return value


def _name(value: Any) -> str:
    return str(value) if type(value) is int else " ".join(_text(value).split())


def _boolean(value: Any) -> bool:
    yes, no = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
    if (word := folded(str(value))) not in yes + no:
        raise _wrong(value, "true or false. Write one of the two")
    return word in yes


def _condition(value: Any) -> str:
    check_condition(_text(value))
    return value


def _groups(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not names or not all(type(name) in (str, int) for name in names):
        raise _wrong(value, "a group. Give its name or number, or a list of them")
    return value


def _near(value: Any) -> Any:
    if not isinstance(value, list) or not value:
        raise _wrong(value, "a point. Write one, as in [0, 15, 25], or a list of them")
    if isinstance(value[0], list):
        return [[number(entry) for entry in _list(point)] for point in value]
    return [number(entry) for entry in value]


def named_file(value: Any, info: ValidationInfo) -> Path:
    """The existing file that a value names, relative to the folder of the case file."""
    assert info.context is not None
    return find_file(_text(value), info.context["folder"], info.context["notes"])


def folded(word: str) -> str:
    """A key or a choice in lower case, without spaces, underscores or hyphens."""
    return re.sub(r"[\s_–−-]+", "", word.translate(FULL_WIDTH)).casefold()


def one_of(*choices: str) -> PlainValidator:
    """For `Annotated[str, one_of(...)]`: one of these words, however it is capitalised."""

    def chosen(value: Any, info: ValidationInfo) -> str:
        word = {folded(choice): choice for choice in choices}.get(folded(str(value)), str(value))
        check_choice(str(info.field_name), word, choices)
        return word

    return PlainValidator(chosen)


Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[Number, AfterValidator(_positive)]
NumberOrNumbers = Annotated[float | list[float], PlainValidator(_number_or_numbers)]
Count = Annotated[int, PlainValidator(whole_number)]
CountOrAuto = Annotated[int | str, PlainValidator(_count_or_auto)]
Matrix = Annotated[list[Annotated[list[Number], BeforeValidator(_list)]], BeforeValidator(_list)]
Formula = Annotated[float | str, PlainValidator(_number_or_formula)]
Vector = Annotated[list[Formula], BeforeValidator(_list)]
Condition = Annotated[str, PlainValidator(_condition)]
Groups = Annotated[str | int | list[str | int], PlainValidator(_groups)]
File = Annotated[Path, PlainValidator(named_file)]
Point = Annotated[list[Number], BeforeValidator(_list)]
Points = Annotated[list[float] | list[list[float]], PlainValidator(_near)]
Name = Annotated[str, PlainValidator(_name)]
Word = Annotated[str, PlainValidator(lambda value: re.sub("[_-]", " ", _name(value).lower()))]
Boolean = Annotated[bool, PlainValidator(_boolean)]
