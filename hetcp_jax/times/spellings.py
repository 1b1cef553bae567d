"""The ways in which dates are written, and the words that give away a time column or a sentence."""

import functools
import re
import unicodedata

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?(?: ?(?:z|utc|gmt))?(?: ?[+-]\d\d(?::?\d\d)?)?"
_THEN_CLOCK = rf"(?:(?:t|,? +|[_:])(?P<clock>{CLOCK}))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_GAP = r"(?: de |[-/., ]{0,2})"

_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.年] ?(?P<month>\d\d?)[-/.月] ?{_DAY}[.日]?{_THEN_CLOCK}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[t ](?P<clock>{CLOCK}|\d{{4}}(?:\d\d)?z?)",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}{_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY}{_THEN_CLOCK})?",
        rf"{_YEAR}(?:[-/年]|[-: ]?m)(?P<month>\d\d?)月?",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-/:. ]?[qkt](?P<quarter>\d)",
        rf"q(?P<quarter>\d)[-/ ]?{_ANY_YEAR}",
        rf"(?P<quarter>\d)(?:q|(?:st|nd|rd|th|\.) quart(?:er|al))[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    )
]

# Column names by the part of a date that they hold.
PARTS = {
    "year": {"year", "years", "yr", "yy", "yyyy", "jahr", "annee", "ano", "anno", "jaar"},
    "quarter": {"quarter", "qtr", "quartal", "trimestre"},
    "month": {"month", "mon", "mo", "mm", "monat", "mois", "mes", "mese", "maand"},
    "day": {"day", "dy", "dd", "tag", "jour", "dia", "giorno", "dag"},
    "hour": {"hour", "hr", "hh", "stunde", "heure"},
    "minute": {"minute"},
    "week": {"week", "wk", "woche", "semaine"},
    "doy": {"doy", "yday", "dayofyear"},
}
DATE_WORDS = {"date", "dates", "datum", "fecha", "datetime", "timestamp", "yyyymm", "yyyymmdd", "yearmonth"}
TIME_WORDS = {"time", "t", "period", "periode", "zeit", "temps", "epoch", "seconds", "week", "ds"}
_SUBDIVISIONS = {"season", "seas", "weekday", "half", "semester", "period", "time", "tz"}
COUNTER_WORDS = {"", "index", "idx", "i", "id", "n", "no", "nr", "obs", "row", "rownames", "step", "sample"}
_SMALL_WORDS = {"the", "an", "of", "in", "on", "at", "to", "by", "for", "from", "with", "and", "or", "not"}
_SMALL_WORDS |= {"is", "are", "was", "were", "be", "has", "have", "may", "see", "this", "these"}


def date_parts(text: str) -> dict[str, str] | None:
    """Split a date into named parts. Only its form is checked, so `99/99/9999` is a date."""
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            parts = {key: value for key, value in match.groupdict().items() if value}
            if "name" not in parts:
                return parts
            if month := month_number(parts["name"]):
                return parts | {"month": str(month)}
    return None


@functools.lru_cache(maxsize=1024)
def month_number(name: str) -> int | None:
    """The month that `name` spells or abbreviates, if there is exactly one."""
    start = _fold(name).rstrip(".")
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 and len(start) >= 3 else None


@functools.lru_cache(maxsize=1)  # several tests in a row ask about one name
def words(name: str) -> list[str]:
    """The words of a column name, in lower case and without a unit in brackets."""
    return re.findall(r"[^\W_]+", _fold(re.sub(r"[(\[].*|^Unnamed: \d+$", "", name)))


def date_part(name: str) -> str:
    """The key of `PARTS` that a name such as `Month` or `month_no` stands for, or nothing."""
    word = "".join(
        word for word in words(name) if word not in ("no", "nr", "nu", "num", "number", "calendar")
    )
    return next((part for part, names in PARTS.items() if word in names), "")


def divides_time(name: str) -> bool:
    """Whether a name says when within a time, as those of months, seasons and half-hour periods do."""
    return bool(date_part(name)) or " ".join(words(name)) in _SUBDIVISIONS


def names_time(name: str) -> bool:
    """Whether a word of `name` says that the column holds time, as in `observation_date`."""
    return any(word in _ALL_TIME_WORDS for word in words(name))


def is_sentence(cells: list[str], is_comment: bool) -> bool:
    """Whether a line reads as prose. One sign is enough in a comment, unless it starts with the time."""
    text = " ".join(cells).lstrip("# ").split()
    if len(text) < 3:
        return False
    # A name may have a small word inside it, as in "rate of growth", but it is short.
    split = [cell.split() for cell in cells]
    signs = sum(not _SMALL_WORDS.isdisjoint(cell if len(cell) > 4 else cell[:1]) for cell in split)
    signs += text[-1].endswith((".", ":", "!"))
    signs += text[0].istitle() and all(word.strip(",.").isalpha() and word.islower() for word in text[1:])
    return signs > (not is_comment) + names_time(text[0])


def _fold(text: str) -> str:
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(c))


_ALL_TIME_WORDS = DATE_WORDS | TIME_WORDS | PARTS["year"] | {"quarter", "month", "monat", "day"}
