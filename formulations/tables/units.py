"""Reading a unit as people write it: "kg/h", "per week", "% p.a.", "min", "€/(unit·day)".

Only what bears on a number's size is picked out: its time, a percent sign, the money and the measure of the goods.
Words that are not understood are kept, so that whoever converts the number can refuse it.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from formulations.tables.numerals import CURRENCY


def _by_spelling(**spellings: str) -> dict[str, str]:
    return {word: name for name, words in spellings.items() for word in (name, f"{name}s", *words.split())}


TIMES = _by_spelling(  # English, German, French and Spanish, without accents
    second="s sec secs sek sekunde sekunden seconde secondes segundo segundos",
    minute="min mins minuten minuto minutos",
    hour="h hr hrs std stunde stunden heure heures hora horas",
    day="d tag tage jour jours dia dias",
    week="w wk wks woche wochen semaine semaines semana semanas",
    fortnight="",
    month="mo mon mos mth mths monat monate mois mes meses",
    quarter="qtr quartal trimestre",
    year="a y yr yrs annum jahr jahre an ans annee ano anos",
    shift="schicht",  # these have no known length
    workday="arbeitstag",
    season="",
    semester="",
)
_MEASURES = _by_spelling(
    unit="u pc pcs piece pieces item items ea each stk stuck",
    kg="kilo kilos kilogram kilograms",
    gram="g",
    tonne="t ton tons",
    lb="pound pounds",
    litre="l ltr liter liters",
    ml="",
    hl="",
    m3="",
    gallon="gal",
    case="",
    box="boxes",
    carton="",
    pallet="",
    dozen="doz",
)
_IDLE = {"in", "of", "and", "und", "the", "1", "time", "period", "periods", "cost", "value", "run", "setup", "lot"}
_ADJECTIVES = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_ADJECTIVES |= dict.fromkeys(("yearly", "annual", "annually", "jahrlich"), "year") | {"fortnightly": "fortnight"}
_ADJECTIVES |= {"stundlich": "hour", "taglich": "day", "wochentlich": "week", "monatlich": "month"}
_REWORDINGS = [
    (re.compile(pattern), wording)
    for pattern, wording in (
        (r"\bper ?cent(age)?\b|\bpct\b|\bprozent\b", "%"),
        (r"\bp[./]? ?a\b\.?", "/year"),
        (r"\bp[./] ?m\b\.?|\bpcm\b", "/month"),
        (r"\b(?:work(?:ing)?|business) days?\b", "workday"),
        (r"\b([a-z]+) ?\^?[-−]1\b", r"/\1"),
        (r"\b(?:per|pro|par|por|je|every)\b|(?<!/)\b(?:an?|each)\b(?= +(?:hour|day|week|month|year))", "/"),
        (rf"\b({'|'.join(_ADJECTIVES)})\b", lambda match: f"/{_ADJECTIVES[match[1]]}"),
    )
]
_MONEY = re.compile(rf"(?<![a-z])(?:{CURRENCY}|euros?|dollars?|cents?(?<!per cent)|ct|pence|¢)(?![a-z])", re.I)
_MONEY_SIGNS = _by_spelling(euro="€ eur", dollar="$ usd us$", sterling="£ gbp", cent="ct pence ¢")
_MULTIPLE = re.compile(
    r"(?:/|\bper)\s*(?!1\b)\d|\b1?[,.']?000\b|\b(?:half|semi|bi(?=-?(?:week|month|annual)))"
    r"|\b(?:two|three|four|five|six|ten|hundred|thousand|million)s?\b",
    re.IGNORECASE,
)
_DURATION = re.compile(r"(?:^|_)(?:times?|life|lifetime|horizon|age|delay|duration|period|interval)$")


@dataclass(frozen=True)
class Unit:
    """ "h/day" has the `time` "hour" and is `per` "day". `above` and `below` hold other words on each side of the /."""

    text: str = ""
    time: str | None = None
    per: str | None = None
    percent: bool = False
    money: str | None = None
    measure: str | None = None
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    def spelled(self) -> str:
        """The unit in plain words, from its parts."""
        over = ("%" * self.percent, self.measure, *self.above, self.time)
        return " ".join(filter(None, (*over, "per" * bool(self.per or self.below), *self.below, self.per)))

    @property
    def is_multiple(self) -> bool:
        """Whether it holds a number, as "per 4 weeks", "per half hour" and "1000 kg" do."""
        return bool(_MULTIPLE.search(self.text))

    @property
    def recognised(self) -> bool:
        """Whether some of it is known as a unit."""
        return bool(self.time or self.per or self.percent or self.money or self.measure)

    @property
    def understood(self) -> bool:
        """Whether all of it is."""
        return self.recognised and not (self.above or self.below)


@lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """What a unit says, with or without brackets around it."""
    text = text[:200].strip()
    if text[:1] + text[-1:] in ("()", "[]") and text.count(text[0]) == text.count(text[-1]) == 1:
        text = text[1:-1].strip()
    plain = text.replace("_", " ")
    money = next((_MONEY_SIGNS.get(sign.lower(), sign.upper()) for sign in _MONEY.findall(plain)), None)
    plain = _MONEY.sub(" ", plain)
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain)).lower().replace("(s)", "s")
    for pattern, wording in _REWORDINGS:
        plain = pattern.sub(wording, plain)  # type: ignore[call-overload]
    times: list[str | None] = []
    others, measure = [], None
    for side in plain.partition("/")[::2]:
        words = [word for word in re.findall(r"[^\W_]+", side) if word not in _IDLE]
        found = [word for word in words if word in TIMES][:1]
        times.append(TIMES[found[0]] if found else None)
        measure = measure or next((_MEASURES[word] for word in words if word in _MEASURES), None)
        others.append(tuple(word for word in words if word not in _MEASURES and word not in found))
    return Unit(text, times[0], times[1], "%" in plain, money, measure, others[0], others[1])


def is_duration(name: str) -> bool:
    """Whether a parameter or a column of this name holds a length of time."""
    return bool(_DURATION.search(name))
