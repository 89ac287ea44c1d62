"""The commands that score networks which they are given."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.evaluation.scoring import evaluate_given, evaluator_for
from gtfs_utndp.problem.model import Model
from gtfs_utndp.search.result import Result, format_rows, measure_rows

from ..analysis.broken_rules import broken_rule_sentences
from ..analysis.changes.effects import ChangeEffects
from ..analysis.changes.year import YearCounter
from ..analysis.changes.year_text import YearTable, year_of
from ..analysis.check import refuse_uncheckable
from ..analysis.check_text import (
    check_cautions,
    check_detail,
    check_rows,
    group_warnings,
)
from ..analysis.comparison import Comparison
from ..analysis.drawn_plan import DrawnPlan
from ..analysis.feed_plan import FeedPlan
from ..analysis.mapped_plan import MappedPlan
from ..analysis.planned_timetable import check_periods
from ..analysis.scenario_figures import Scenario, YearsCost, as_today, model_figures, years_cost
from ..build.networks import read_timetable
from ..city.city import City
from ..city.timetable import Timetable
from ..common.clock import parse_window
from ..common.staging import check_targets
from ..outputs import output_folder
from ..outputs.gtfs.other_days import check_other_days
from ..outputs.report.comparison import (
    comparison_html,
    comparison_rows,
    comparison_table,
    scenario_headline,
)
from ..outputs.tables import draft_csv
from ..scenarios.changes.context import EditContext, has_trips_to_change
from ..storage.city_file import load_city
from ..storage.networks import NetworkSource
from ..storage.result_file import SavedResult
from . import parsing
from .console import is_verbose, show, stage
from .delivery import deliver, showing_obstacles
from .options import CompareOptions, EvaluateOptions, FeedOptions, ModelOptions

# The plugin passes a copy of a layer, and names here the result that the layer came from.
MODEL_OF = "GTFS_UTNDP_MODEL_OF"


def model_for(city: City, options: ModelOptions, sources: Sequence[NetworkSource]) -> Model:
    """Choose the model.

    A plan, its layers and its changes keep the model that made the plan, as the flags amend it.
    """
    results = [Path(os.environ[MODEL_OF])] if MODEL_OF in os.environ else []
    for source in sources:
        if result := source.path if source.kind == "result" else source.result_beside:
            results.append(result)
    return parsing.model_from(
        options, city.instance, SavedResult(results[0]).model() if results else None
    )


def evaluate(
    instance: str,
    network: Path | None,
    name: str | None,
    date: str | None,
    output: Path | None,
    options: EvaluateOptions,
    as_json: bool,
) -> None:
    with stage("Scoring"):
        city = load_city(instance)
        source = NetworkSource.at(network, name) if network else None
        city = source.grown(city) if source else city
        rules = parsing.rules_from(options, city)
        model = model_for(city, options, [source] if source else [])
        evaluator = evaluator_for(city.instance, rules, model)
        check = parsing.check_from(options, city)
        plan: MappedPlan | None = None
        changes = None
        warnings: list[str] = []
        if source and source.kind == "feed" and (output or city.periods) and not options.add:
            plan = FeedPlan(city, evaluator, source.path, date or source.date, check)
            scored = plan.scored
            warnings = plan.warnings
        elif source and source.kind == "changes" and not options.add:
            changes = source.changes(EditContext(city))
            scored = evaluate_given(evaluator, changes.network)
            warnings = changes.warnings
        else:
            lines = None
            if source:
                with showing_obstacles(output or Path()):
                    lines, warnings = source.read(
                        city, date=date, add=options.add, rules=rules, model=model
                    )
            scored = evaluate_given(evaluator, lines)
    if output:
        plan = plan or _given_plan(city, Result.given(scored, evaluator), warnings, options)
        _write_given(plan, source, output, options, as_json)
        return
    effects = ChangeEffects(changes, YearCounter(changes.context, evaluator)) if changes else None
    year = effects.year if effects else plan.year if plan else None
    if not (year or plan) and source and source.kind != "feed" and has_trips_to_change(city):
        year = year_of(scored.network, YearCounter(EditContext(city), evaluator))
    _show_scores(city, scored, year, effects, warnings, as_json)


def _show_scores(
    city: City,
    scored: Evaluation,
    year: YearTable | None,
    effects: ChangeEffects | None,
    warnings: list[str],
    as_json: bool,
) -> None:
    """Print a network's figures. A list of changes has the model's only with --verbose."""
    if city.instance.total_trips == 0:
        warnings.append("this city has no demand, so only its service is described.")
    if city.about.demand_modelled:
        warnings.append("demand is modelled, not observed.")
    heading = f"{scored.network.title} on {city.about.name}, under {scored.model.name}"
    paragraphs = []
    if is_verbose() or not effects:
        paragraphs.append(f"{heading}\n{format_rows(measure_rows(scored))}")
    if year:
        paragraphs.append(effects.summary() if effects else year.text())
    notes = [f"Breaks {violation}" for violation in scored.violations] or ["It keeps every rule."]
    notes += [f"Warning: {warning}" for warning in warnings]

    def content() -> dict[str, Any]:
        answer = effects.to_dict() if effects else {"year": year and year.to_dict()}
        return (
            scored.to_dict()
            | answer
            | {"demand_modelled": city.about.demand_modelled, "warnings": warnings}
        )

    show(as_json, content, "\n\n".join([*paragraphs, "\n".join(notes)]))


def export_network(
    source: NetworkSource,
    output: Path,
    instance: str | None,
    add: bool,
    options: FeedOptions,
    as_json: bool,
) -> None:
    """Write every output for a layer of lines, or for a list of changes."""
    if not (instance or source.path.with_name("result.json").exists()):
        raise InputError(
            f"{source.path} is no plan's folder. Give the city that it is for, with --city."
        )
    with stage("Scoring"):
        if instance:
            city = load_city(instance)
        else:
            city = SavedResult(source.path.with_name("result.json")).city()
        city = source.grown(city)
        evaluator = evaluator_for(city.instance, model=model_for(city, ModelOptions(), [source]))
        with showing_obstacles(output):
            network, warnings = source.read(city, add=add, model=evaluator.model)
        result = Result.given(evaluate_given(evaluator, network), evaluator)
    _write_given(_given_plan(city, result, warnings, options), source, output, options, as_json)


def _given_plan(
    city: City, result: Result, warnings: list[str], options: FeedOptions
) -> MappedPlan:
    feed = parsing.feed_from(options)
    check_periods(city, feed)
    check_other_days(city, feed)
    plan = MappedPlan(city, result, feed, parsing.check_from(options, city))
    plan.warnings += warnings
    return plan


def _write_given(
    plan: MappedPlan,
    source: NetworkSource | None,
    output: Path,
    options: FeedOptions,
    as_json: bool,
) -> None:
    """Write all that `solve` does, but for the settings that would repeat a search."""
    city = plan.city
    if city.instance.total_trips == 0:
        raise InputError(
            f"{city.about.name} has no demand to report on. Build it with --counts, or with zones."
        )
    if isinstance(plan, FeedPlan) and parsing.feed_from(options) != parsing.feed_from(
        FeedOptions()
    ):
        plan.warnings.append(
            f"gtfs.zip is a copy of {plan.path.name}, so the flags for an exported feed do not "
            "apply."
        )
    given = [source.path, source.path / "result.json"] if source else []
    deliver(plan, output, asdict(options), as_json, given, ["plan.toml"])


class _ReadScenario(NamedTuple):
    """A scenario that has yet to be routed."""

    timetable: Timetable
    model_figures: dict[str, float]
    year: YearsCost | None
    warnings: list[str]
    date: str | None


def _read_scenario(
    city: City, source: NetworkSource, evaluator: Evaluator, options: CompareOptions
) -> _ReadScenario:
    plan: MappedPlan
    date = None
    if source.kind == "feed":
        try:
            plan = FeedPlan(city, evaluator, source.path, options.date or source.date)
        except InputError as error:
            # Its trips can still be routed, unless the feed itself is at fault.
            feed = read_timetable(city, source.path, options.date or source.date)
            warnings = [*feed.warnings, f"Its cost is not known: {error}"]
            return _ReadScenario(feed.timetable, {}, None, warnings, feed.date)
        date = plan.scenario.date
    else:
        add = options.add and source.kind == "layer"
        network, warnings = source.read(city, add=add, model=evaluator.model)
        plan = MappedPlan(city, Result.given(evaluate_given(evaluator, network), evaluator))
        plan.warnings += [*warnings, *broken_rule_sentences(plan)]
    figures = model_figures(city, plan.scored, plan.drawn)
    year = years_cost(city, plan.scored, plan.drawn)
    return _ReadScenario(plan.whole_day, figures, year, plan.warnings, date)


def _names(sources: Sequence[NetworkSource]) -> list[str]:
    """Name the scenarios by their files, and number those whose names would clash."""
    titles = [source.title for source in sources]
    taken = [*titles, "today"]
    return [
        title if taken.count(title) == 1 else f"{title} ({number})"
        for number, title in enumerate(titles, start=1)
    ]


def compare(
    instance: str,
    paths: Sequence[Path],
    output: Path | None,
    options: CompareOptions,
    as_json: bool,
) -> None:
    targets = [output / "comparison.html", output / "comparison.csv"] if output else []
    with stage("Routing over each timetable") as progress, showing_obstacles(output or Path()):
        city = load_city(instance)
        sources = [NetworkSource.at(path) for path in paths]
        # Scenarios are compared on one demand, so only a lone list can bring its growth.
        city = sources[0].grown(city) if len(sources) == 1 else city
        scenarios = []
        inputs = [*city.inputs, *(str(source.path) for source in sources)]
        check_targets(targets, inputs)
        refuse_uncheckable(city)
        evaluator = evaluator_for(city.instance, model=model_for(city, options, sources))
        settings = parsing.check_from(options, city)
        window = parse_window(options.window) if options.window else None
        read = [_read_scenario(city, source, evaluator, options) for source in sources]
        timetables = [own.timetable for own in read]
        comparison = Comparison(city, city.timetable, timetables, settings, window)
        for own, name in zip(read, _names(sources), strict=True):
            check = comparison.check.figures(own.timetable)
            scenarios.append(
                Scenario(name=name, check=check, days=city.about.days, **own._asdict())
            )
            progress(len(scenarios) / len(sources))
    assert evaluator.today is not None
    check = scenarios[0].check
    everything = [as_today(DrawnPlan(city, evaluator.today), check), *scenarios]
    if output:
        writers: dict[str, output_folder.Writer] = {
            "comparison.html": lambda path: path.write_text(
                comparison_html(comparison, everything), "utf-8"
            ),
            "comparison.csv": lambda path: draft_csv(comparison_table(everything), [], path),
        }
        output_folder.write_files(output, writers, inputs)
    header = ("", *(one.name[-13:] for one in everything))
    is_single = len(scenarios) == 1
    if is_single:
        text = [
            scenario_headline(city, scenarios[0], everything[0]),
            check_detail(check),
            *check_cautions(check),
            "",
            format_rows([header, *check_rows(check)]),
        ]
    else:
        text = [f"{one.name}: {scenario_headline(city, one, everything[0])}" for one in scenarios]
        text += ["", format_rows([header, *comparison_rows(city, everything)])]
    text += [f"{one.name} was read on {one.date}." for one in scenarios if one.date]
    for one in scenarios:
        prefix = "Warning: " if is_single else f"Warning: {one.name}: "
        text += [prefix + warning for warning in one.warnings + group_warnings(one.check)]
    text += [f"Wrote {target}" for target in targets]
    show(
        as_json,
        lambda: check if is_single else {"scenarios": [one.to_dict() for one in everything]},
        "\n".join(text),
    )
