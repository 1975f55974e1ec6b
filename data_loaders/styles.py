"""How a column writes its values, so that filled ones are written alike."""

import re
from dataclasses import dataclass, field
from typing import Self


def places_of(value: float, least: int) -> int:
    """The decimals that it takes to write a rounded value, or `least` if that is more."""
    return next((k for k in range(least, least + 12) if round(value, k) == value), least + 12)


@dataclass(frozen=True)
class Style:
    prefix: str = ""
    suffix: str = ""
    decimals: int = 0
    thousands: str = ""
    words: dict[float, str] = field(default_factory=dict)  # of a rating, by their numbers
    exact: bool = False  # whether a value that has more decimals keeps them

    @classmethod
    def like(cls, texts: list[str], prefix: str, suffix: str, decimal: str) -> Self:
        fractions = (re.search(rf"\d[{decimal}](\d+)", text) for text in texts)
        marks = (re.search(rf"\d([^\d{decimal}])\d{{3}}", text) for text in texts)
        decimals = max((len(found[1]) for found in fractions if found), default=0)
        return cls(prefix, suffix, decimals, next((found[1] for found in marks if found), ""))

    def rounded(self, value: float) -> float:
        """The value that `spelled` writes."""
        if self.words:
            return min(self.words, key=lambda number: abs(number - value))
        return value if self.exact else round(value, self.decimals)

    def spelled(self, value: float, decimal: str = ".") -> str:
        value = self.rounded(value)
        if self.words:
            return self.words[value]
        digits = f"{abs(value):,.{places_of(value, self.decimals)}f}".translate(
            {44: self.thousands, 46: decimal}
        )
        return f"{'-' * (value < 0)}{self.prefix}{digits}{self.suffix}"
