"""Numbers that carry a mark: a bound (`<1`), a magnitude (`85.3M`) or a footnote (`72.5*`, `4.5 p`)."""

import re
from decimal import Decimal
from typing import NamedTuple

MAGNITUDES = {"k": 3, "K": 3, "M": 6, "mn": 6, "B": 9, "bn": 9}  # "m" and "b" are also units and flags

# Letters are those of the statistical offices. Any other word may be a unit, and 2 kg is not 2 g.
FOOTNOTE = (
    r"(?: ?[*#†‡§¹²³⁰⁴-⁹⁾|]{1,3}| ?[(\[][^()\[\]]{1,40}[)\]]| [bcdefinprsuz]{1,3}| ?[eprEPR]"
    r"| (?i:provisional|preliminary|estimated?|revised|forecast))"
)
_MARKED = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥])? ?(?P<number>[^<>≤≥]*?\d[.%]?)"
    rf"(?: ?(?P<magnitude>{'|'.join(MAGNITUDES)}))?(?P<footnote>{FOOTNOTE}{{0,2}})"
)


class Marked(NamedTuple):
    """The parts of a cell. Those that it lacks are empty."""

    bound: str
    number: str
    magnitude: str
    footnote: str

    @property
    def is_below(self) -> bool:
        return self.bound.startswith(("<", "≤"))

    @property
    def could_be_name(self) -> bool:
        """Whether it is as likely a label, such as `3M` or `2020 (Q1)`."""
        has_letters = any(map(str.isalpha, self.magnitude + self.footnote))
        return has_letters and not self.bound and self.number.isdecimal()

    def value(self, number: float) -> float:
        """What the cell stands for. An amount below a limit of detection is by custom half of the limit."""
        if self.magnitude:
            number = float(Decimal(repr(number)).scaleb(MAGNITUDES[self.magnitude]))  # 4.1 * 1e6 is inexact
        return number / 2 if self.is_below and number > 0 else number


def split(text: str) -> Marked | None:
    """Take the marks off `text`, if it has any. Whether the rest is a number is not checked."""
    match = _MARKED.fullmatch(text)
    return Marked(*match.groups("")) if match and match["number"] != text else None
