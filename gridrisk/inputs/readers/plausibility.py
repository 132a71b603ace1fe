"""Whether default rates are what they are taken for: fractions, for one year, of a rating class."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.headers import bare_key, names_one_year, other_horizon, phrase_keys
from gridrisk.inputs.tables.scales import SCALES, scale_hint, states_scale
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.labels import label_key

#: The highest mean default rate that is credible for a class: many times its usual one, but below what
#: that becomes if a percentage is read as a fraction.
_CEILINGS = {
    r"aaa|aa[-+123]?": 0.01,
    r"a[-+123]?": 0.02,
    r"ig|inv(estment|\.)?[ _-]?grade": 0.03,
    r"(bbb|baa)[-+123]?": 0.05,
    r"(bb|ba)[-+123]?": 0.15,
    r"b[-+123]?": 0.3,
    r"(ccc|caa)[-+123]?(\W.*)?|cc?|ca(-c)?|s?d|default": 1.0,
}
_USUAL_CEILING = 0.08
#: The Federal Reserve's series of delinquencies and charge-offs, which are in percent.
_FED_SERIES = re.compile(r"(DR|COR)[A-Z]{1,6}(ACB|T100|OB)[SN]")
_MACRO_WORDS = {
    *("unemployment", "unemp", "unrate", "jobless", "gdp", "gnp", "growth", "production", "inflation", "cpi"),
    *("hpi", "houseprice", "oilprice", "vix", "sp500", "yield", "spread", "treasury", "fedfunds", "libor"),
    *("euribor", "sofr", "interestrate", "policyrate"),
}
#: A horizon, such as 5, Y5 or 60m. The groups hold its unit.
_HORIZON = re.compile(r"(y|yr|year)?[ _]?\d\d?(?:[ -]?(y|yrs?|years?|m|months))?", re.IGNORECASE)
_HORIZON_HEADER = re.compile(r"tenor|^term$|^years")
_RATING_PREFIX = re.compile(r"^(rating|rated|grade|s&p|moody'?s|fitch)[ _:-]+")
_NO_HISTORY = (
    "cumulative default rates over several horizons, which are no history. Give each period's own rate, "
    "with its date. For a table of one-year pds, take the first horizon as model.rating_pd."
)


def require_fractions(classes: Mapping[str, tuple[Column, float]]) -> list[str]:
    """Refuse bare rates that no agency's rating has. For a class of any other name, give a note.

    `classes` has the column and the mean rate of each.
    """
    means = {label: mean for label, (_, mean) in classes.items()}
    lowest = min(means.values(), default=0)
    for label, (column, mean) in classes.items():
        ceiling = _ceiling(label)
        if (lowest > _USUAL_CEILING if ceiling is None else mean > ceiling) and not states_scale(column):
            text = (
                f"{column.grid.label}: as fractions, the numbers give {quoted(label)} a default rate of "
                f"{mean:.1%}. If they are in percent, set {scale_hint(column, 'percent')}; if not, "
                f"{scale_hint(column, 'fraction')}."
            )
            if ceiling is not None and _are_percentages(means):
                raise InputError(text)
            return [text]
    return []


def require_fractions_by_rating(pd: Column, values: Floats, rating: Column) -> list[str]:
    """`require_fractions` for a book. Its own pds may be far above its ratings', so only the lower count."""
    labels, index = rating.groups(gaps=True)
    lower = (place for place, label in enumerate(labels) if (_ceiling(label) or 0) >= 0.05)
    return require_fractions({labels[at]: (pd, float(np.median(values[index == at]))) for at in lower})


def require_spreads(column: Column, spreads: Floats) -> None:
    """Refuse bare spreads of which even the lowest would be that of a borrower in distress."""
    if spreads.min() > 0.1 and not states_scale(column):
        hints = " or ".join(scale_hint(column, each) for each in SCALES)
        column.refuse(0, f"as fractions, all spreads are above 10%. Are they in percent? Set {hints}.")


def _are_percentages(means: Mapping[str, float]) -> bool:
    """Percentages are a hundred times too high in every class, and a stressed class or two are not."""
    rated = [(label, means[label], top) for label in means if (top := _ceiling(label)) is not None]
    # A, B and C may be a bank's own grades, but not beside BBB.
    agencies = any(len(_grade(label)) > 1 and top < 1 for label, _, top in rated)
    # No B or worse defaults at less than 0.5%.
    stressed = any(top >= 0.3 and 0 < mean < 0.5 for _, mean, top in rated)
    high = [mean > top for _, mean, top in rated if top < 1 and mean]
    return agencies and not stressed and 2 * sum(high) >= len(high)


def _grade(label: str) -> str:
    return _RATING_PREFIX.sub("", label_key(label))


def _ceiling(label: str) -> float | None:
    if _FED_SERIES.fullmatch(label):
        return 0.0
    return next((top for form, top in _CEILINGS.items() if re.fullmatch(form, _grade(label))), None)


def horizon_notes(label: str, title: str, figures: str) -> list[str]:
    """Refuse a table whose title or sheet names another horizon than a year, and note one that may."""
    name, _, sheet = PurePath(label).name.partition("#")
    stated = other_horizon(f"{title} {sheet}")
    if stated and not names_one_year(f"{title} {sheet}"):
        raise InputError(
            f"{label}: by its title ({quoted(stated)}), these are no one-year {figures}, as they must be "
            "whatever the horizon. Give those, or if they are, write one-year in the title."
        )
    words = stated or other_horizon(name)
    return [f"{label}: the {figures} were read as one year's, despite {quoted(words)}."] if words else []


def is_macro(header: str) -> bool:
    """Whether a header looks like that of a macroeconomic variable."""
    return not _MACRO_WORDS.isdisjoint(phrase_keys(header)) and "high" not in header.lower()


def header_notes(rates: Sequence[Column]) -> Iterator[str]:
    """Notes on a history's rates that by their headers are macro variables, or for several years."""
    for column in rates:
        taken = f"{column.grid.label}: {quoted(column.header)} is taken for the default rates"
        if is_macro(column.header):
            hint = column.options.hint("macro", column.header)
            yield f"{taken} of a class. If it is a macro variable, set {hint}."
        elif re.search(r"y(ea)?r?s?$", other_horizon(column.header), re.IGNORECASE):
            yield f"{taken} within each period, and not over several years."


def refuse_horizons(table: InputTable, period: Column | None, dated: bool) -> None:
    """Refuse a table that by its labels has horizons across, or down in the place of dates."""
    across = [column for column in table.columns if _HORIZON.fullmatch(column.header)]
    if len(across) > 2:
        if period is None or not period.header:
            cumulative = not dated and not table.columns[0].has_numbers
        else:
            # Beside periods, these may be numbered grades, or loans by their term.
            cumulative = _have_units([column.header for column in across]) and bool(
                _rises(list(np.transpose([column.parse(gaps=True)[0] for column in across])))
            )
        if cumulative:
            headers = some([column.header for column in across], 3)
            raise InputError(f"{table.label}: by the headers {headers}, it holds {_NO_HISTORY}")
    for column in () if dated else table.columns:
        key = bare_key(column.header)
        named = "horizon" in key or (column is table.columns[0] and _HORIZON_HEADER.search(key))
        if named and len(set(column.cells)) > 1:
            raise InputError(f"{table.label}: by the header {quoted(column.header)}, it holds {_NO_HISTORY}")


def cumulative_notes(
    table: InputTable, figures: Sequence[Column], series: Sequence[Floats], dated: bool
) -> list[str]:
    """Default rates go up and down. Refuse `series` that only rise, unless that may well be chance."""
    rises, length = _rises(series), max(np.isfinite(each).sum() for each in series)
    words = " ".join([table.title, *(column.header for column in figures)])
    said = re.search(r"cum(ul|\b|_)", words, re.IGNORECASE)
    others = [column.text(gaps=True).tolist() for column in table.other_columns(figures)]
    # Agencies publish rates, not counts, and number their horizons.
    of_rates = all(column.name == "rate" for column in figures)
    numbered = of_rates and rises > 4 and any(all(map(_HORIZON.fullmatch, cells)) for cells in others)
    fewest = 5 if "period" in map(bare_key, table.headers) else 4
    # Seven periods rise by chance once in 5,040 times.
    telling = length >= (fewest if numbered else 7) or any(map(_have_units, others))
    if rises > 1 and (said or (telling and not dated)):
        raise InputError(f"{table.label}: its rates never fall, so it seems to hold {_NO_HISTORY}")
    note = f"{table.label}: the rates never fall. If they are cumulative, give each period's own."
    return [note] if rises > (6 if dated else 2) else []


def _rises(series: Sequence[Floats]) -> int:
    """How often the rates rise; 0 if they fall too, by more than the dips of the agencies' best ratings."""
    steps = np.concatenate([np.diff(each[~np.isnan(each)]) for each in series])
    return 0 if (steps < -0.01 * steps.max(initial=0)).any() else int((steps > 0).sum())


def _have_units(labels: Sequence[str]) -> bool:
    """Whether all labels are horizons that say so, as 5Y does."""
    return all((match := _HORIZON.fullmatch(label)) and any(match.groups()) for label in labels)
