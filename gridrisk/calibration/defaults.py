"""The default probability and asset correlation of each class, from its history of defaults.

The model and the moment estimates are those of McNeil, Frey and Embrechts, "Quantitative Risk Management".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, owens_t

from gridrisk.calibration.default_likelihoods import CountLikelihood, Likelihood, RateLikelihood
from gridrisk.calibration.macro import regress_on_macro
from gridrisk.calibration.options import DefaultsSettings
from gridrisk.calibration.probit import ProbitFit, fit_probit
from gridrisk.calibration.result import Calibration, rounded, with_interval
from gridrisk.calibration.years import yearly_correlation, yearly_pd, yearly_totals
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ClassHistory, DefaultHistory, read_default_history
from gridrisk.inputs.readers.timelines import Timeline, months_of, months_spanned
from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.scales import AMBIGUOUS_RATE
from gridrisk.numerics.arrays import Ints
from gridrisk.parameters import ParameterError
from gridrisk.text import counted

FEWEST_PERIODS = 5
PERIODS_PER_MACRO = 3
#: Assumed for a class with no default: the Basel corporate correlation as pd goes to 0.
CORRELATION_WITHOUT_DEFAULTS = 0.24


@dataclass(frozen=True)
class FittedDefaults:
    """What a picture of the fit needs."""

    classes: dict[str, ClassHistory]
    periods_per_year: float


def calibrate_defaults(file: InputFile, settings: DefaultsSettings) -> Calibration:
    """Fit every class that has enough periods."""
    history = read_default_history(file, settings.read, settings.columns, settings.macro)
    notes = list(history.notes)
    per_year = _periods_per_year(history, settings, notes)
    if settings.start or settings.end:
        kept = {
            label: each.part(in_range(history, each, settings) == 0)
            for label, each in history.classes.items()
        }
        history = replace(history, classes=kept)
    needed = FEWEST_PERIODS + PERIODS_PER_MACRO * len(settings.macro)
    longest = max((len(each.rates) for each in history.classes.values()), default=0)
    if longest < needed:
        span = " in the range asked for" if settings.start or settings.end else ""
        with_macro = f", with {PERIODS_PER_MACRO} more for each macro column" if settings.macro else ""
        raise InputError(
            f"{history.label} has {counted(longest, 'period')} for a class{span}, and at least {needed} "
            f"are needed{with_macro}. A correlation takes 20 or more to be of much use."
        )
    estimates = {}
    for label, each in history.classes.items():
        remarks: list[str] = []
        if len(each.rates) < needed:
            remarks.append(f"is left out: it has {len(each.rates)} periods, and {needed} are needed.")
        else:
            estimates[label] = _fit_class(each, history, settings, per_year, remarks)
        notes += [f"The class {quoted(label)} {remark}" for remark in remarks]
    return Calibration(
        "defaults", estimates, _job(file, estimates), tuple(notes), FittedDefaults(history.classes, per_year)
    )


def in_range(file: DefaultHistory, history: ClassHistory, settings: DefaultsSettings) -> Ints:
    """For each period, −1 if it ends before `start`, 1 if it begins after `end`, and else 0."""
    sides = np.zeros(len(history.times), np.int64)
    if not settings.start and not settings.end:
        return sides
    if not file.periods.dated:
        raise ParameterError(
            "start" if settings.start else "end", f"the periods of {file.label} are no dates."
        )
    months = 12 // (Timeline.of(file.periods).per_year or 1)
    places = months_of(history.times) // months
    if settings.end:
        sides[places > months_spanned(settings.end)[-1] // months] = 1
    if settings.start:
        sides[places < months_spanned(settings.start)[0] // months] = -1
    return sides


def _periods_per_year(history: DefaultHistory, settings: DefaultsSettings, notes: list[str]) -> float:
    per_year = settings.periods_per_year or history.periods_per_year or 1
    hint = settings.read.hint("periods_per_year", "N" if per_year == 1 else 1)
    if per_year != 1:
        totals = " They are fitted to yearly totals, if there are enough." if per_year > 1 else ""
        macro = " The macro regression is for single periods." if settings.macro else ""
        notes.append(
            f"{history.label}: {per_year:g} periods make a year, and pd and correlation are for a whole "
            f"year.{totals}{macro} If the file's figures are yearly already, set {hint}."
        )
    elif not settings.periods_per_year and not history.periods_per_year:
        notes.append(f"{history.label}: each period is taken as one year. If it is not, set {hint}.")
    return per_year


def _fit_class(
    history: ClassHistory, file: DefaultHistory, settings: DefaultsSettings, per_year: float, notes: list[str]
) -> dict[str, Any]:
    """A class's estimates. Each of its `notes` goes on from the class's name."""
    sample, rows_a_year = history, per_year
    if per_year > 1:
        totals = yearly_totals(history, per_year, dated=per_year == file.periods_per_year)
        # The bound for counts without a default assumes a year's correlation, so any number of years will do.
        if len(totals.rates) >= FEWEST_PERIODS if history.rates.any() else history.obligors is not None:
            sample, rows_a_year = totals, 1
    estimates = _fit_year(sample, rows_a_year, settings, notes)

    mean, by_moments = float(sample.rates.mean()), _moments(sample)["correlation"]
    estimates["moments"] = {"pd": yearly_pd(mean, rows_a_year), **_moments(history)} | {
        "correlation": by_moments and yearly_correlation(mean, by_moments, rows_a_year)
    }
    estimates["periods"] = len(history.rates)
    if history.obligors is not None and history.defaults is not None:
        estimates |= {"obligors": int(history.obligors.sum()), "defaults": int(history.defaults.sum())}
    if estimates["correlation"] is not None and (per_year != 1 or file.macro_names):
        fit = _fit(history)
        if per_year != 1:
            estimates["period_correlation"] = fit.correlation
        if file.macro_names:
            estimates["macro"] = regress_on_macro(history, file.macro_names, fit, settings.confidence, notes)
    return estimates


def _fit_year(
    history: ClassHistory, per_year: float, settings: DefaultsSettings, notes: list[str]
) -> dict[str, Any]:
    """A year's pd and correlation, with their intervals."""
    yearly, confidence = partial(yearly_pd, per_year=per_year), settings.confidence
    if not history.rates.any() or (history.rates == 1).all():
        bound, basis = _bound(history, confidence)
        unknown = with_interval("correlation", None, None)
        if history.rates.any():
            notes.append(f"has no survivor, so only a lower bound on pd, {basis}.")
            return with_interval("pd", 1, (yearly(1 - bound), 1)) | unknown
        notes.append(f"has no default, so only an upper bound on pd, {basis}. A job uses that bound.")
        bound = yearly(bound)
        return with_interval("pd", 0, (0, bound)) | {"pd_upper_bound": bound} | unknown

    fit = replace(_fit(history), alike=max(per_year, 1))
    notes += rate_notes(fit.likelihood, settings)
    pd = float(ndtr(fit.parameters[0]))
    low, high = (yearly(ndtr(end)) for end in fit.interval(0, confidence))
    correlation, least, most = (
        yearly_correlation(pd, each, per_year)
        for each in (fit.correlation, *fit.correlation_interval(confidence))
    )
    if per_year != 1:
        why, span, effect = "has periods longer than a year", "period", "higher"
        if per_year > 1:
            why, span, effect = f"lacks the {FEWEST_PERIODS} years that totals need", "year", "lower"
        notes.append(
            f"{why}. So a period's correlation of {fit.correlation:.3g} is converted to a year's of "
            f"{correlation:.3g}, as if the factor held all through the {span}. "
            f"If its swings are shorter, a year's is {effect}."
        )
    # Swings that cancel within a year may leave no correlation.
    ends = (0.0 if per_year > 1 else least), most
    return with_interval("pd", yearly(pd), (low, high)) | with_interval("correlation", correlation, ends)


def _fit(history: ClassHistory) -> ProbitFit:
    likelihood: Likelihood = RateLikelihood(history.rates)
    if history.obligors is not None and history.defaults is not None:
        likelihood = CountLikelihood(history.obligors, history.defaults)
    return fit_probit(likelihood, np.ones((len(history.rates), 1)))


def rate_notes(likelihood: Likelihood, settings: DefaultsSettings) -> Iterator[str]:
    if not isinstance(likelihood, RateLikelihood):
        return
    if zeros := int((likelihood.rates == 0).sum()):
        yield (
            f"has a rate of 0 in {zeros} periods, taken as below {likelihood.resolution:.3g}. So it is no "
            "large book, and rates alone overstate its correlation: give the numbers of obligors too."
        )
    usual = np.median(likelihood.rates)
    if usual > AMBIGUOUS_RATE and not (settings.read.fraction or settings.read.percent):
        hint = settings.read.hint("percent", "rate")
        yield f"has rates near {usual:.0%}. If they are percentages, set {hint}."


def _bound(history: ClassHistory, confidence: float) -> tuple[float, str]:
    """The pd at which a history without any default has the probability 1 − confidence."""
    periods = len(history.rates)
    if history.obligors is None:
        return 1 - (1 - confidence) ** (1 / periods), "which holds however few its obligors are"
    likelihood = CountLikelihood(history.obligors, np.zeros(periods))
    spread = math.sqrt(CORRELATION_WITHOUT_DEFAULTS / (1 - CORRELATION_WITHOUT_DEFAULTS))
    # The likelihood lacks its constant, which a pd of next to 0 gives.
    certain = likelihood(np.full(periods, -30.0), 0.0)[0]

    def excess(barrier: float) -> float:
        levels = np.full(periods, barrier * math.hypot(1, spread))
        return likelihood(levels, spread)[0] - certain - math.log1p(-confidence)

    return float(ndtr(brentq(excess, -9, 5))), f"for a correlation of {CORRELATION_WITHOUT_DEFAULTS}"


def _moments(history: ClassHistory) -> dict[str, Any]:
    """From the mean rate, and the mean share of pairs of obligors in which both default; per period."""
    pairs = history.rates**2
    if history.obligors is not None and history.defaults is not None:
        several = history.obligors > 1
        pairs = history.rates[several] * (history.defaults[several] - 1) / (history.obligors[several] - 1)
    pd = float(history.rates.mean())
    joint = float(pairs.mean()) if len(pairs) else None
    default_correlation = correlation = None
    if joint is not None and 0 < pd < 1:
        default_correlation = (joint - pd**2) / (pd * (1 - pd))

        def excess(rho: float) -> float:
            # The bivariate normal probability that both are below one barrier, by Owen's T.
            return pd - 2 * owens_t(ndtri(pd), math.sqrt((1 - rho) / (1 + rho))) - joint

        correlation = 0.0 if excess(0) >= 0 else 1.0 if excess(1) <= 0 else brentq(excess, 0, 1)
    return {
        "correlation": correlation,
        "joint_default_probability": joint,
        "default_correlation": default_correlation,
    }


def usable_pd(estimates: dict[str, Any]) -> float:
    """A class's pd for a model: the estimate, or for a class with no default, its upper bound."""
    return estimates.get("pd_upper_bound", estimates["pd"])


def _job(file: InputFile, estimates: dict[str, dict[str, Any]]) -> dict[str, Any]:
    fitted = {
        label: rounded({"pd": usable_pd(each), "correlation": each["correlation"]})
        for label, each in estimates.items()
    }
    for values in fitted.values():
        values.setdefault("correlation", CORRELATION_WITHOUT_DEFAULTS)
    return job_of_classes(file, {"name": "gaussian_copula"}, fitted)


def job_of_classes(file: InputFile, shared: dict[str, Any], fitted: dict[str, Any]) -> dict[str, Any]:
    """A job with the model's `shared` parameters and each class's own. Several classes are its scenarios."""
    job: dict[str, Any] = {"description": f"Calibrated to the defaults in {file.label}"}
    if len(fitted) == 1:
        return job | {"model": shared | next(iter(fitted.values()))}
    return job | {
        "model": shared,
        "scenarios": {label: {"model": values} for label, values in fitted.items()},
    }
