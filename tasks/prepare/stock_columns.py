"""Which column of a stock file holds what: by data.stock_columns, or else by the columns' names."""

import re
from dataclasses import dataclass

from storage.errors import InputError, listing, suggest
from storage.tables.sheet import Sheet, normalized_name

DUE = re.compile(r"due ?([1-9][0-9]{0,3})")
# The names that show a role, from the surest to the least sure.
NAMES = {
    "on_hand": (r"on ?hand", r".*\b(on ?hand|soh)\b.*"),
    "on_order": (
        r"on ?order",
        r".*\b(on ?(purch\w* )?order|open order.*|in ?transit|incoming|inbound)\b.*",
    ),
    "due_date": (
        r"due date",
        r".*\b(due|expected|eta|arrival|delivery)\b.*\bdate|eta|expected|due",
    ),
    "count_date": (r"(count|counted|stock|snapshot|as of|export|report)? ?date|as of|counted on",),
}
PLACE = re.compile(r"\b(lot|batch|bin|location|warehouse|site|store|depot|plant)\b")
NO_COUNT = re.compile(r"\b(value|cost|amount|price|days|weeks|date)\b")


@dataclass(frozen=True)
class StockColumns:
    """The positions of a stock file's columns. None stands for a column that it does not have.

    Attributes:
        keys: The columns that name the series.
        due: The columns due_1, due_2 and so on, by their number.
        unused: The other columns that have a name.
        places: Those of them that are named like a lot or a place.
    """

    keys: list[int]
    on_hand: int
    due: dict[int, int]
    on_order: int | None
    due_date: int | None
    count_date: int | None
    unused: list[int]
    places: list[int]


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", normalized_name(spaced)).strip()


def _remedy(role: str) -> str:
    key = role if role.isidentifier() else f'"{role}"'
    return f'name the right column with data.stock_columns = {{ {key} = "NAME" }}'


def _due_columns(sheet: Sheet, free: dict[int, str]) -> dict[int, int]:
    """Return the columns due_N among those that are `free`, by N."""
    places: dict[int, int] = {}
    for c, name in free.items():
        if match := DUE.fullmatch(name):
            if places.setdefault(int(match[1]), c) != c:
                raise InputError(
                    f"{sheet.name} has the column {sheet.header[c]!r} twice; drop one."
                )
        elif re.match(r"due ?\d", name):
            raise InputError(
                f"{sheet.name} has a column {sheet.header[c]!r}; call what arrives at the start of "
                "the coming periods due_1, due_2 and so on."
            )
    return places


def _by_name(sheet: Sheet, role: str, free: dict[int, str]) -> int | None:
    """Return the one free column whose name shows this role, and take it out of `free`."""
    for pattern in NAMES[role]:
        places = [c for c, name in free.items() if re.fullmatch(pattern, name)]
        places = [c for c in places if "date" in role or not NO_COUNT.search(free[c])]
        if len(places) > 1 and role == "count_date":  # it only serves a check
            return None
        if len(places) > 1:
            names = listing(sheet.header[c] for c in places)
            raise InputError(f"In {sheet.name}, each of {names} could be {role}; {_remedy(role)}.")
        if places:
            del free[places[0]]
            return places[0]
    return None


def find_columns(sheet: Sheet, key_names: list[str], stated: dict[str, str]) -> StockColumns:
    """Return the columns' roles. `stated` is data.stock_columns, where "" turns a role off."""
    for role in stated:
        if role not in (*NAMES, *key_names) and not DUE.fullmatch(_words(role)):
            hint = suggest(role, [*NAMES, "due_1", *key_names])
            raise InputError(f"data.stock_columns has the key {role!r}, which is no role. {hint}")
    places = {role: sheet.find(name, "stock_columns") for role, name in stated.items() if name}
    header = [normalized_name(name) for name in sheet.header]
    for name in (name for name in key_names if name not in places):
        if normalized_name(name) not in header:
            raise InputError(
                f"{sheet.name} has no column {name!r} to say which series a row is for; "
                f"{_remedy(name)}."
            )
        places[name] = header.index(normalized_name(name))
    free = {c: _words(name) for c, name in enumerate(sheet.header) if c not in places.values()}
    stated_due = {c: _words(role) for role, c in places.items() if role not in key_names}
    due = _due_columns(sheet, free | stated_due)
    free = {c: name for c, name in free.items() if c not in due.values()}

    def column(role: str, wanted: bool = True) -> int | None:
        return places.get(role) if role in stated or not wanted else _by_name(sheet, role, free)

    on_hand = column("on_hand")
    if on_hand is None:
        raise InputError(
            f"{sheet.name} has no column on_hand among {listing(sheet.header)}; call the count of "
            f"today's stock that, or {_remedy('on_hand')}."
        )
    on_order = column("on_order", not due)  # beside the due_N, it would be their total
    dates = column("due_date", on_order is not None), column("count_date")
    keys = [places[name] for name in key_names]
    unused = [c for c in free if sheet.header[c]]
    lots = [c for c in unused if PLACE.search(free[c])]
    return StockColumns(keys, on_hand, due, on_order, *dates, unused, lots)
