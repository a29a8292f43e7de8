"""The named models with what real records need: seasons, coloured noise, outliers, drift, a noise for each level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting import starts
from estiblocks.fitting.durations import Duration, written
from estiblocks.fitting.models import (
    MODELS,
    NEGLIGIBLE,
    Bounds,
    NamedModel,
    Settings,
    replayed,
    two_state_estimator,
)
from estiblocks.fitting.starts import Outline
from estiblocks.fitting.unknowns import Values
from estiblocks.graphs.estimators.structural import Structure, Wave, spans_in
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.graphs.topologies.two_state_mixtures import with_mixture
from estiblocks.reading import Samples

_USUAL_HARMONICS, _MOST_WAVES = 6, 30
# The most variance that a fitted baseline gains in one sample, as a share of the noise's.
_FASTEST_DRIFT = 0.1
_PRIOR_VARIANCES = ("p0", "p0_slope", "p0_season")
# For each option, the models that take it.
OPTIONS = {
    "season": ("level", "trend"),
    "coloured": ("level", "trend"),
    "robust": ("level", "trend", "telegraph"),
    "drift": ("telegraph",),
    "noise_per_level": ("telegraph",),
}
ADDS = {
    "season": "a season, whose harmonics wander by q_season",
    "coloured": "noise with a `correlation` from one sample to the next",
    "robust": "a share of `outliers`",
    "drift": "a baseline that wanders by q",
    "noise_per_level": "the noise variance r_high at the upper level",
}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Variant:
    """The options of a named model. Each season is a period and its number of harmonics, if that was given."""

    season: tuple[tuple[Duration, int | None], ...] = ()
    coloured: bool = False
    robust: bool = False
    drift: bool = False
    noise_per_level: bool = False

    @classmethod
    def of(cls, season: Any, **switches: bool) -> "Variant":
        listed = season if isinstance(season, list | tuple) else [] if season is None else [season]
        return cls(tuple(map(_season, listed)), **switches)

    @property
    def chosen(self) -> list[str]:
        return [option for option in OPTIONS if getattr(self, option)]

    def require_for(self, model: str, linear: bool) -> None:
        for option in self.chosen:
            require(
                model in OPTIONS[option],
                f"{flag(option)} is for --model {' or '.join(OPTIONS[option])}. Leave it out.",
            )
            require(not linear, f"--linear does not go with {flag(option)}. Leave one out.")

    def parameters(self) -> list[str]:
        """Those that it may add to a model's."""
        added = {
            "coloured": ["correlation", "r_white"],
            "robust": ["outliers"],
            "drift": ["q"],
            "noise_per_level": ["r_high"],
        }
        return [
            *map(_season_noise, range(len(self.season))),
            *(name for each in self.chosen for name in added.get(each, ())),
        ]

    def model(self, name: str, samples: Samples, given: Values) -> tuple[NamedModel, Values]:
        """The model for this record, and the values that are not to be fitted."""
        plain = MODELS[name]
        if not self.chosen:
            return plain.for_record(samples.times), given
        y, spacing = samples.values[:, 0], starts.usual_spacing(samples.times)
        if name == "telegraph":
            return self._two_state(plain, y, spacing), given
        white = self.robust or "r_white" in given or bool((np.diff(samples.times[~np.isnan(y)]) == 0).any())
        waves = _waves(self.season, samples, spacing)
        structure = Structure(spacing, name == "trend", waves, self.coloured, self.robust, white)
        prior = starts.robust_prior(y, spacing) if self.robust else dict.fromkeys(_PRIOR_VARIANCES, math.inf)
        model = replace(
            plain,
            parameters=structure.parameters,
            starts=partial(starts.structural, plain.starts, structure.parameters),
            settings=partial(_structural_settings, prior),
            estimator=structure.diagram,
            likelihood=partial(_structural_likelihood, structure),
            entries=plain.entries | ({"season": structure.season_at} if waves else {}),
        )
        if not self.robust:
            return model, given
        require(math.isfinite(given.get("p0", 0)), "--robust needs a finite p0. Give one, or leave it out.")
        bounds = partial(_coarse_sensor_bounds, "r_white" if self.coloured else "r")
        return replace(model, bounds=bounds), {"x0": prior["x0"], "p0": prior["p0"]} | given

    def _two_state(self, plain: NamedModel, y: Array, spacing: float) -> NamedModel:
        added = self.parameters()
        # The baseline's ramp may be as steep as the whole record's spread in 30 samples.
        prior = {"p0_slope": ((float(np.nanstd(y)) or 1.0) / (30 * spacing)) ** 2} if self.drift else {}
        return replace(
            plain,
            parameters=(*plain.parameters, *added),
            starts=partial(starts.telegraph_variant, added),
            settings=partial(_two_state_settings, added, prior),
            estimator=_two_state_estimator,
            likelihood=partial(_two_state_likelihood, *added, *prior),
            bounds=partial(_drift_bounds, spacing) if self.drift else plain.bounds,
        )


def _season(given: Any) -> tuple[Duration, int | None]:
    period, colon, count = given.partition(":") if isinstance(given, str) else (given, "", "")
    length = Duration.of("season", period)
    require(0 < length.length < math.inf, f"The season is {given}. Give a period above zero.")
    require(
        not colon or (count.strip().isdecimal() and int(count) > 0),
        f"The season is {given!r}. Give PERIOD or PERIOD:HARMONICS, with at least 1 harmonic.",
    )
    return length, int(count) if colon else None


def _season_noise(number: int) -> str:
    return f"q_season{number + 1 if number else ''}"


def _waves(
    seasons: Sequence[tuple[Duration, int | None]], samples: Samples, spacing: float
) -> tuple[Wave, ...]:
    """A harmonic that an earlier season has already is left out, since no record could tell the two apart."""
    waves: list[Wave] = []
    steps, span = np.diff(samples.times) / spacing, samples.times[-1] - samples.times[0]
    is_even = np.allclose(steps, np.round(steps), rtol=0, atol=1e-3)
    for number, (season, count) in enumerate(seasons):
        season.require_fitting(samples.stamps)
        period, shown = season.length, partial(written, stamps=samples.stamps)
        # Months differ in length, so the limit of two samples to a period has some slack.
        most = math.floor(period / (2 * spacing) * (1.000001 if is_even else 1.03))
        require(
            most,
            f"A season of {shown(period)} has under two samples, which are {shown(spacing)} apart. "
            "Give a longer one; with dates, add a unit, as in 1y or 24h.",
        )
        require(
            period <= span + spacing,
            f"A season of {shown(period)} is longer than the record, which spans {shown(span)}. Give a shorter one.",
        )
        require(
            (count or 1) <= most,
            f"Samples {shown(spacing)} apart show up to {most} harmonic(s) of {shown(period)}. Give no more.",
        )
        for k in range(1, min(count or min(most, _USUAL_HARMONICS), _MOST_WAVES + 1) + 1):
            if not any(math.isclose(period / k, wave.period, rel_tol=1e-6) for wave in waves):
                has_sine = not (is_even and math.isclose(period / k, 2 * spacing, rel_tol=1e-5))
                waves.append(Wave(period / k, _season_noise(number), has_sine))
    require(len(waves) <= _MOST_WAVES, f"The seasons have over {_MOST_WAVES} harmonics in all. Give fewer.")
    return tuple(waves)


def _structural_settings(prior: Values, **values: float) -> Settings:
    white = {"r_white": max(values["r_white"], NEGLIGIBLE * values["r"])} if "r_white" in values else {}
    return {"x0": 0.0, **prior, **values, **white}


@replayed
def _structural_likelihood(structure: Structure) -> Diagram:
    """The values only hold the parameters' places, since every run sets them all."""
    prior = dict.fromkeys(_PRIOR_VARIANCES, 1.0 if structure.robust else math.inf)
    return structure.diagram("filter", {"x0": 0.0} | prior | dict.fromkeys(structure.parameters, 0.5))


def _coarse_sensor_bounds(white_noise: str, data: Outline) -> Bounds:
    """Equal readings of a coarse sensor would otherwise pass for exact, and each of its steps for an outlier."""
    return {white_noise: (starts.quantum(data.values) ** 2 / 12, math.inf)}


def _drift_bounds(spacing: float, data: Outline) -> Bounds:
    """A baseline that could follow each sample would take correlated noise, and then the switches, for drift."""
    fastest = _FASTEST_DRIFT * starts.noise_scale(data.values) ** 2 / spacing
    return MODELS["telegraph"].bounds(data) | {"q": (0.0, fastest)}


def _two_state_settings(added: list[str], prior: Values, **values: float) -> Settings:
    further = {name: values.pop(name) for name in added}
    further |= {"r_high": max(further["r_high"], NEGLIGIBLE * values["r"])} if "r_high" in further else {}
    return MODELS["telegraph"].settings(**values) | further | prior


def _two_state_estimator(mode: str, settings: Settings) -> Diagram:
    return with_mixture(two_state_estimator(mode, spans_in(settings)), mode, settings)


@replayed
def _two_state_likelihood(*added: str) -> Diagram:
    diagram = _two_state_estimator("filter", dict.fromkeys(added, 0.01))
    diagram.output("log_likelihood", diagram["evidence"]["log_likelihood"])
    return diagram


def most_likely_levels(variant: Variant, settings: Settings) -> Diagram:
    """The Viterbi diagram, whose output `state` is 1 at the level high."""
    if not variant.chosen:
        return topology("viterbi", **settings)
    diagram = _two_state_estimator("filter", settings)
    paths = topology("viterbi")
    diagram.add("best", paths.nodes["l"].content, diagram["evidence"])  # type: ignore[arg-type]
    diagram.output("state", diagram.add("state", paths.nodes["state"].content, diagram["best"]))  # type: ignore[arg-type]
    return diagram
