"""Lists the words for months and for the parts of a date, in many languages."""

import re
import unicodedata
from functools import cache

# How each month's name starts, without accents: in English, German, French, Spanish, Italian,
# Portuguese, Dutch, the Scandinavian languages and Polish.
MONTH_STARTS = (
    "jan|ene|gen|sty",
    "feb|fev|lut",
    "mar|mrz|mrt|maa|maer",
    "apr|avr|abr|kwi",
    "may|mai|mag|mei|maj",
    "jun|juin|giu|cze",
    "jul|juil|lug|lip",
    "aug|aou|ago|sie",
    "sep|set|wrz",
    "oct|okt|ott|out|paz",
    "nov|lis",
    "dec|dez|dic|des|gru",
)
# The names of a column that holds one part of a date, without accents.
PART_NAMES = {
    "year": "year|yr|yyyy|yy|fy|gj|[a-z]*jahr|annee|an|exercice|ano|anno|ejercicio|esercizio|rok"
    "|[a-z]*jaar|ar|aar|vuosi|yil|год|年|年度|(iso|fiscal|financial|fisc) ?(year|yr)",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal|kwartał|kwartal|kvartal|квартал|四半期|季度",
    "month": r"month|mon|mo|mth|mnth|mm|monat|mois|mes|mese|maand|miesiac|manad|maned|mesic"
    r"|kuukausi|месяц|月|month ?(of ?year|num\w*)",
    "week": r"week|wk|[a-z]*woche|kw|cw|semaine|semana|settimana|tydzien|tyden|vecka|uge|uke"
    r"|viikko|hafta|неделя|週|周|iso ?week|week ?(of ?year|no|nr|num\w*)",
    "period": r"[a-z]*periode?|per|periodo|okres|obdobi|период|period ?(no|nr|num\w*)",
    "day": "day|dy|dd|da|tag|jour|dia|giorno|dag|dzien|день|日|day ?of ?month",
    "ordinal": "doy|day ?of ?year|julian ?day",
    "hour": "hour|hr|hh|stunde|heure|hora|ora|he|hour ?(ending|of ?day)",
    "minute": "minute|min|mn|minuto",
    "second": "second|sec|ss",
}
DATE_NAME = re.compile(
    r"date|time|datum|fecha|^(data|dato|zeit|czas|tijd|ts|epoch|дата|日付|日期)$"
)
FISCAL_NAME = re.compile(
    r"fisc|financial|\b(fy|gj)|geschafts|wirtschafts|exercice|ejercicio|esercizio|boekjaar"
    r"|obrotow|年度"
)


@cache
def folded(name: str) -> str:
    """Return a name in lower case, without accents, and with spaces between its words."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub(r"[_#.]", " ", bare).casefold().split())


@cache
def month_number(word: str) -> int | None:
    """Return 1 to 12 for a month's name, or None for any other word."""
    starts = (k + 1 for k, start in enumerate(MONTH_STARTS) if re.match(start, folded(word)))
    return next(starts, None)


def part_of(name: str) -> str | None:
    """Return the part of a date that a column's name stands for, as "arrival_month" does."""
    words = folded(name)
    for part, pattern in PART_NAMES.items():
        if re.fullmatch(pattern, words):
            return part
    last = words.rpartition(" ")[2]
    if last == "qtr":
        return "quarter"
    return last if last in PART_NAMES and not re.search(r"\b(of|per|last|next)\b", words) else None
