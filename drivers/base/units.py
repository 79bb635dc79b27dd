"""Quantities: a number in SI units, or text such as "100 us" or "0,5 V"."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Final, Literal

from pydantic import AfterValidator, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from drivers.base.errors import InputError

AUTO: Final = "auto"
_PREFIXES = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}


def _spellings(symbols: str, prefixes: str) -> dict[str, Decimal]:
    return {p + s: Decimal(10) ** _PREFIXES[p] for s in symbols.split() for p in ["", *prefixes]}


# Only the prefixes that a bench meets are known, so that "MV" or "mohm" is refused and not guessed at.
SCALES: dict[str, dict[str, Decimal]] = {
    "V": _spellings("V v volt volts", "µm"),
    "s": _spellings("s sec", "nµm") | {"min": Decimal(60), "h": Decimal(3600)},
    "Ω": _spellings("Ω ohm ohms Ohm Ohms", "kMG") | {"k": Decimal(10**3), "M": Decimal(10**6)},
    "A": _spellings("A", "pnµm"),
    "Hz": _spellings("Hz hz", "mkM"),
    "%": {"%": Decimal("0.01")},
}
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # a thousand, or one with three decimals?


def scale(symbol: str, unit: str) -> Decimal | None:
    """What one `symbol` is in `unit`, or None if it is no spelling of that unit."""
    symbol = symbol.strip().replace("\u03bc", "µ").replace("\u2126", "Ω")
    return SCALES.get(unit, {}).get(re.sub("^K", "k", re.sub("^u", "µ", symbol)))


def parse(value: object, unit: str = "") -> float:
    """Read a finite quantity in `unit`. A comma is a decimal separator, never digit grouping."""
    example = f'a number, or text such as "2.5 {unit}"' if unit else "a number"
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip().replace("−", "-"))
        if not match:
            raise InputError(f'"{value}" is not {example}')
        digits, symbol = match.groups()
        if GROUPED.fullmatch(digits):
            either = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
            raise InputError(f'"{value}" is ambiguous; write {either}')
        factor = scale(symbol, unit) if symbol else Decimal(1)
        if factor is None:
            raise InputError(f'"{value}" has the wrong unit; give {example}')
        number = float(Decimal(digits.replace(",", ".")) * factor)
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise InputError(f"{value!r} is not {example}")
    else:
        number = float(value)
    if not math.isfinite(number):
        raise InputError(f"{value} is not a finite number")
    return number


def show(value: float, unit: str = "", digits: int = 4) -> str:
    """Write a quantity with its SI prefix, as `parse` reads it."""
    if unit == "%":
        return f"{value * 100:.{digits}g} %"
    power = 0
    if value and math.isfinite(value) and not (unit == "V" and abs(value) >= 0.1):
        wanted = math.log10(abs(float(f"{value:.{digits}g}")))
        powers = [
            n for p, n in _PREFIXES.items() if unit and (p + unit in SCALES.get(unit, [p + unit]))
        ]
        power = max((n for n in powers if n <= wanted), default=min(powers, default=0))
    prefix = next(p for p, n in _PREFIXES.items() if n == power)
    return f"{value / 10.0**power:.{digits}g} {prefix}{unit}".rstrip()


@dataclass(frozen=True)
class Unit:
    """Marks a float field as a quantity. One with a `limit` is checked against that limit."""

    symbol: str
    limit: Literal["voltage", "width"] | None = None
    auto: bool = False  # it also takes the word auto, for a value that each cell sets

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: parse(value, self.symbol),
            handler(float),
            serialization=core_schema.plain_serializer_function_ser_schema(lambda value: value),
        )


def check_cutoff(amperes: float) -> float:
    if amperes and not 10e-6 <= amperes <= 1e-3:
        raise InputError(
            f"a current cut-off is 0 (none) or 10 µA to 1 mA, not {show(amperes, 'A')}"
        )
    return float(amperes)


Number = Annotated[float, Unit("")]
Fraction = Annotated[float, Unit("%")]
Volts = Annotated[float, Unit("V")]
Seconds = Annotated[float, Unit("s")]
Ohms = Annotated[float, Unit("Ω")]
Amperes = Annotated[float, Unit("A")]
Hertz = Annotated[float, Unit("Hz")]
Amplitude = Annotated[float, Unit("V", "voltage")]
AmplitudeOrAuto = Annotated[float | Literal["auto"], Unit("V", "voltage", auto=True)]
Width = Annotated[float, Unit("s", "width")]
Cutoff = Annotated[float, Unit("A"), AfterValidator(check_cutoff)]
Frequency = Annotated[float, Field(gt=0), Unit("Hz")]  # for lists, whose bounds param cannot give
