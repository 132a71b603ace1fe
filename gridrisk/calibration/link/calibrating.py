"""From a history of defaults and its macro variables to a `multi_period` job."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gridrisk.calibration.defaults import (
    FEWEST_PERIODS,
    PERIODS_PER_MACRO,
    in_range,
    job_of_classes,
    rate_notes,
)
from gridrisk.calibration.link.fitting import LinkFit, Prediction
from gridrisk.calibration.link.joining import JoinedHistory
from gridrisk.calibration.link.terms import parse_term, sign_in_recession, split_terms
from gridrisk.calibration.options import DefaultsSettings
from gridrisk.calibration.probit import LARGEST_COEFFICIENT, SPREAD
from gridrisk.calibration.result import Calibration, rounded, with_interval
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ClassHistory, DefaultHistory, read_default_history
from gridrisk.inputs.readers.timelines import period_unit
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.headers import header_key
from gridrisk.models.links import Term
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError
from gridrisk.text import counted

MOST_PERIODS = 10_000
MOST_TERMS = 20


class _TooFewError(Exception):
    """Why a class cannot be fitted. The text goes on from the class's name."""


def calibrate_link(file: InputFile, settings: DefaultsSettings) -> Calibration:
    """Fit a link to every class that has enough periods and defaults."""
    terms = [parse_term(text) for listed in settings.macro for text in split_terms(listed)]
    own_columns = [] if settings.macro_file else list(dict.fromkeys(term.column for term in terms))
    history = read_default_history(file, settings.read, settings.columns, own_columns)
    if len(terms) > MOST_TERMS or len(set(history.periods.times.tolist())) > MOST_PERIODS:
        raise InputError(
            f"A link is fitted with at most {MOST_TERMS} terms, to at most {MOST_PERIODS:,} periods."
        )
    notes = list(history.notes)
    joined = JoinedHistory(history, settings, notes)
    if settings.macro_file and not terms:
        raise ParameterError(
            "macro",
            f"needs the terms to fit. {joined.macro.label} has {some(joined.macro.table.headers, 30)}.",
        )
    terms = [term.replace(column=joined.macro.column(term.column).header) for term in terms]
    if joined.per_year > 1 and not settings.annualised:
        notes.append(
            f"{history.label} has {period_unit(joined.per_year)}, and each rate is taken for the defaults "
            "within its own period. If the rates are yearly ones, as published charge-off rates are, set "
            f"{settings.read.hint('annualised', True)}."
        )
    estimates, views, unfit = {}, {}, ""
    for label, each in history.classes.items():
        remarks: list[str] = []
        try:
            estimates[label], views[label] = _fit_class(each, history, joined, terms, settings, remarks)
        except _TooFewError as reason:
            remarks.append(f"cannot be fitted: {reason}")
            unfit = unfit or " ".join(f"The class {quoted(label)} {remark}" for remark in remarks)
        notes += [f"The class {quoted(label)} {remark}" for remark in remarks]
    if not estimates:
        raise InputError(f"{history.label}: {unfit}")
    shared = {"name": "multi_period", "periods_per_year": joined.rows_a_year}
    shared |= joined.for_job(file, terms) if terms else {}
    fitted = {label: _model(each, terms) for label, each in estimates.items()}
    return Calibration("defaults", estimates, job_of_classes(file, shared, fitted), tuple(notes), views)


def _fit_class(
    history: ClassHistory,
    file: DefaultHistory,
    joined: JoinedHistory,
    terms: Sequence[Term],
    settings: DefaultsSettings,
    notes: list[str],
) -> tuple[dict[str, Any], Prediction]:
    """A class's estimates. Each of its `notes` goes on from the class's name."""
    sides, places = in_range(file, history, settings), joined.places(history)
    periods = tuple(joined.timeline.name(place, joined.per_year) for place in places)
    for at in np.flatnonzero(np.diff(places) <= 0)[:1]:
        raise InputError(
            f"{file.label}: {some(history.periods[at : at + 2])} are not one period after the other, as both "
            f"fall in {periods[at]}. Keep one row for each period."
        )
    values = joined.values(terms, places)
    history = replace(history, periods=periods, macro=values.mean(axis=1), times=places)
    known = np.isfinite(history.macro)
    if (lacking := ~known & (sides >= 0)[:, None]).any():
        left_out = history.part(lacking.sum(axis=1) > 0).periods
        notes.append(
            f"loses {counted(len(left_out), 'period')} for which {joined.macro.label} does not give "
            f"{some([str(term) for term in compress(terms, lacking.sum(axis=0))])}: {some(left_out, 4)}."
        )
    usable = known.all(axis=1) & (sides >= 0)
    sample = history.part(fitted := usable & (sides == 0))
    _require_enough(sample, len(terms), settings)

    length = 1 if settings.annualised else 1 / joined.per_year
    fit = LinkFit(sample, list(map(str, terms)), length, joined.per_year)
    if (np.abs(fit.probit.parameters[:SPREAD]) >= LARGEST_COEFFICIENT).any():
        raise _TooFewError("its defaults do not bound the coefficients. Drop a term, or join classes.")
    estimates = fit.estimates(settings.confidence)
    for at, term in enumerate(terms):
        seen = values[fitted, :, at]
        estimates["coefficients"][str(term)] |= {
            "fitted_min": float(seen.min()),
            "fitted_max": float(seen.max()),
        }
    estimates |= {"periods": len(sample.rates), "start": sample.periods[0], "end": sample.periods[-1]}
    notes += rate_notes(fit.probit.likelihood, settings)
    notes += _sign_notes(terms, estimates, sample)
    if fit.probit.spread <= fit.probit.likelihood.least_spread:
        notes.append(
            "varies no more than its terms and chance explain, so the job has no factor beside the path, "
            "and its tail is thin. Lower model.link.explained and raise model.correlation to allow for one."
        )
    view = fit.predict(history.part(usable), sides[usable] > 0, settings.confidence)
    if view.later.any():
        estimates |= _out_of_sample(view, estimates["pd"], notes)
    return estimates, view


def _require_enough(sample: ClassHistory, terms: int, settings: DefaultsSettings) -> None:
    needed = FEWEST_PERIODS + PERIODS_PER_MACRO * terms
    if len(sample.rates) < needed:
        span = " in the range asked for" if settings.start or settings.end else ""
        raise _TooFewError(
            f"it has {counted(len(sample.rates), 'period')}{span}, and {needed} are needed for "
            f"{counted(terms, 'term')}."
        )
    if (telling := int(((sample.rates > 0) & (sample.rates < 1)).sum())) < terms + 2:
        raise _TooFewError(
            f"it has {counted(telling, 'period')} with both defaults and survivors, and "
            f"{terms + 2} are needed."
        )
    if not (np.diff(sample.times) == 1).any():
        raise _TooFewError("none of its periods follows another, so they show no persistence.")


def _sign_notes(terms: Sequence[Term], estimates: dict[str, Any], sample: ClassHistory) -> Iterator[str]:
    """Where a header does not tell how a term moves in bad times, the history's own bad times do."""
    for term, values in zip(terms, sample.macro.T, strict=True):
        fitted = estimates["coefficients"][str(term)]
        known = sign_in_recession(term)
        moves = known or np.sign((values - values.mean()) @ (sample.rates - sample.rates.mean()))
        if moves * fitted["coefficient"] > 0:
            low, high = fitted["coefficient_interval"]
            direction = "rises" if moves > 0 else "falls"
            yield (
                f"has a sign that makes a recession look good: {quoted(str(term))} {direction} "
                f"{'in a recession' if known else 'when defaults rise'}, and its coefficient of "
                f"{fitted['coefficient']:.3g} then lowers the losses"
                f"{', though that may be chance' if low < 0 < high else ''}. Drop the term or one that moves "
                "with it, or try its change or a lag."
            )


def _out_of_sample(view: Prediction, pd: float, notes: list[str]) -> dict[str, Any]:
    later = np.flatnonzero(view.later)
    observed = view.observed[later]
    outside = int(((observed < view.low[later]) | (observed > view.high[later])).sum())

    def error(predicted: Floats | float) -> float:
        return float(np.sqrt(np.mean((predicted - observed) ** 2)))

    with_link, without = error(view.expected[later]), error(pd)
    if with_link > without * (1 + 1e-6):
        notes.append(
            f"has its {counted(len(later), 'later period')} predicted worse by the link than by a constant "
            f"pd: the error of the yearly rate is {with_link:.2%} against {without:.2%}."
        )
    summary = {"periods": len(later), "outside_band": outside, "error": with_link}
    rows = {
        view.periods[at]: {"observed": float(view.observed[at])}
        | with_interval("predicted", view.expected[at], (view.low[at], view.high[at]))
        for at in later.tolist()
    }
    return {"out_of_sample": summary | {"error_of_constant_pd": without}, "later": rows}


def _model(estimates: dict[str, Any], terms: Sequence[Term]) -> dict[str, Any]:
    """A class's parameters as the job has them."""

    def picked(values: dict[str, Any], *names: str) -> dict[str, Any]:
        return rounded({name: values[name] for name in names})

    model = picked(estimates, "pd", "correlation", "persistence")
    if terms:
        model["link"] = picked(estimates, "intercept", "explained") | {"terms": {}}
    for term in terms:
        rows = {name: count for name in ("change", "growth", "lag") if (count := getattr(term, name))}
        key = "_".join(
            [*re.findall(r"[^\W_]+", term.column.lower()), *map("{}_{}".format, rows, rows.values())]
        )
        while key in model["link"]["terms"] or not header_key(key):
            key += "x"
        # A job would read f(x) as an axis and ${x} as another key. Spaces do not matter in a header.
        column = re.sub(r"(?<=\w)(?=\()|(?<=\$)(?=\{)", " ", term.column)
        fitted = picked(estimates["coefficients"][str(term)], "coefficient", "fitted_min", "fitted_max")
        model["link"]["terms"][key] = {"column": column, **rows, **fitted}
    return model
