"""The answer in plain words. It follows the tests, never the scores alone."""

from tasks.output import number_text
from tasks.reduce.compare import Record
from tasks.reduce.summary import Summary

MOST_HORIZONS = 3  # that get a sentence each


def comparisons(summary: Summary) -> dict[tuple[str, int | None], list[Record]]:
    """The records of each series and horizon."""
    found: dict[tuple[str, int | None], list[Record]] = {}
    for record in summary.records:
        found.setdefault((record["series"], record.get("horizon")), []).append(record)
    return found


def series_count(summary: Summary) -> int:
    return len({record["series"] for record in summary.records})


def _alike(level: str, lead: str) -> str:
    return f"No method is distinguishable from the others {level}; {lead}, which may be luck."


def _with_set(summary: Summary, records: list[Record], leader: str, lead: str) -> str:
    kept = [record["method"] for record in records if record["in_mcs"]]
    level = f"at the {summary.level:.0%} level"
    rules = [name for name in summary.rules if name in kept]
    thumb = f" Nothing can be shown to beat the rule of thumb, {rules[0]}." if rules else ""
    if len(kept) == len(records):
        said = _alike(level, lead)
    elif kept == [leader]:
        said = f"{lead}, and beats every other method {level}."
        thumb = thumb and " It is the rule of thumb."
    elif len(kept) == 1:
        said = f"{lead}, but on the loss that is tested {kept[0]} beats every other method {level}."
    else:
        names = ", ".join(kept)
        said = f"{lead}; {level} the best method is one of {names}, and the others are worse."
    return said + thumb


def _of_one(summary: Summary, records: list[Record], key: str, measure: str) -> str:
    best = min(records, key=lambda record: record[key])
    name = best["method"]
    lead = f"{best['method']} has the lowest {measure} ({number_text(best[key], 4)})"
    if len(records) == 1:
        return f"{name} is the only method compared; its {measure} is {number_text(best[key], 4)}."
    if best.get("periods") == 1:
        return f"{lead}; with a single cost for each method, the difference cannot be tested."
    if best["in_mcs"] is None:
        return f"{lead}, but there are too few origins to test whether the difference is real."
    return _with_set(summary, records, name, lead)


def _of_many(summary: Summary, groups: list[list[Record]], key: str, measure: str) -> str:
    winners = [min(group, key=lambda record: record[key])["method"] for group in groups]
    best = max(dict.fromkeys(winners), key=winners.count)
    lead = f"{best} has the lowest {measure} in {winners.count(best)} of {len(groups)} comparisons"
    tested = [group for group in groups if group[0]["in_mcs"] is not None]
    if not tested:
        return f"{lead}, but there are too few origins to test whether the differences are real."
    sets = [[r["method"] for r in group if r["in_mcs"]] for group in tested]
    level = f"at the {summary.level:.0%} level"
    unbeaten = {name: sum(name in kept for kept in sets) for name in summary.rules[:1]}
    thumb = "".join(
        f" Nothing can be shown to beat the rule of thumb, {name}, in {count} of them."
        for name, count in unbeaten.items()
        if count
    )
    if all(len(kept) == len(group) for kept, group in zip(sets, tested, strict=True)):
        return _alike(level, lead) + thumb
    return (
        f"{lead}; {level} it is among the best in {sum(best in kept for kept in sets)} "
        f"and beats every other method in {sets.count([best])}.{thumb}"
    )


def _of_groups(
    summary: Summary, groups: list[list[Record]], key: str, measure: str, lone: bool
) -> str:
    """`lone` says that the groups differ in nothing but the horizon."""
    groups = [found for own in groups if (found := [r for r in own if r[key] is not None])]
    if not groups:
        return "There is no verdict yet: no origin of the test has a cost."
    if lone and len(groups) == 1:
        return _of_one(summary, groups[0], key, measure)
    if lone and len(groups) <= MOST_HORIZONS:
        each = (
            f"Horizon {own[0]['horizon']}: {_of_one(summary, own, key, measure)}" for own in groups
        )
        return " ".join(each)
    return _of_many(summary, groups, key, measure)


def _overall_measure(summary: Summary) -> tuple[str, str]:
    scaled = any(record["scaled_loss"] is not None for record in summary.overall)
    return ("scaled_loss", "scaled loss") if scaled else ("total", "total cost")


def method_to_act_on(summary: Summary, blends: list[str]) -> str | None:
    """One for all series and horizons: a blend, unless the tests mostly rule it out; else the best.

    A winner picked with hindsight on a short test is often luck, and a blend needs no picking.
    """
    lone = series_count(summary) == 1
    records, key = (
        (summary.records, "score") if lone else (summary.overall, _overall_measure(summary)[0])
    )
    by_method: dict[str, list[Record]] = {}
    for record in (r for r in records if r[key] is not None):
        by_method.setdefault(record["method"], []).append(record)

    def standing(name: str) -> tuple[bool, bool, float]:
        own = by_method[name]
        ruled_out = 2 * sum(record["in_mcs"] is False for record in own) > len(own)
        return ruled_out, name not in blends, sum(record[key] for record in own) / len(own)

    return min(by_method, key=standing, default=None)


def overall_verdict(summary: Summary) -> str:
    """On the leaderboard."""
    records = summary.overall
    size = len({record["method"] for record in records})
    groups = [records[k : k + size] for k in range(0, len(records), size)]
    said = _of_groups(summary, groups, *_overall_measure(summary), lone=not summary.by)
    scope = (
        f"By {', '.join(summary.by)}" if summary.by else f"Over {series_count(summary):,} series"
    )
    return f"{scope}: {said}"


def verdict(summary: Summary) -> str:
    """Over the whole panel, where that is tested; else over the comparisons."""
    lone = series_count(summary) == 1
    if not lone and any(record["in_mcs"] is not None for record in summary.overall):
        return overall_verdict(summary)
    return _of_groups(
        summary, list(comparisons(summary).values()), "score", summary.score_name, lone
    )
