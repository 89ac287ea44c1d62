"""`result.json`: a search's networks and settings, from which every output can be written again.

It stores lines, and no scores that are ever read back. Opening one scores it afresh on its city, so
it also stores fingerprints by which an edited city is noticed.
"""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cache, partial
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import Any

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.budget_curve import BudgetCurve, Step, scored_levels
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.evaluation.scoring import evaluate_given, evaluator_for
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.limits import trades_route_minutes
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Decisions, Network
from gtfs_utndp.problem.rules import Rules
from gtfs_utndp.search.result import Result
from gtfs_utndp.search.shared.params import SearchParams, default_stop
from gtfs_utndp.search.shared.stopping import MaxIterations, MaxRuntime

from ..analysis.feed_plan import FeedPlan
from ..city.city import City
from ..common.text import StrPath, existing, read_text
from ..readers.benchmarks import BUILT_IN
from ..readers.line_records import line_from, line_record
from ..scenarios.changes.change_list import with_growth
from .city_file import load_city
from .versions import check_version

FORMAT_VERSION = 6
_SEARCH = ("algorithm", "seed", "workers")
_RUN = ("seconds", "candidates", "interrupted")


def fingerprint(instance: Instance) -> str:
    """Hash the links and the demand, to notice an edit that would change a plan's score."""
    links = sorted(
        f"{instance.label(hop)}:{minutes:.3f}" for hop, minutes in instance.link_minutes.items()
    )
    return sha256("\n".join([*links, f"{instance.total_trips:.1f}"]).encode()).hexdigest()[:16]


def rules_fingerprint(instance: Instance) -> str:
    """Hash what `fingerprint` misses: where a line may turn and end, and where people may walk."""
    turns = sorted(map(instance.label, instance.banned_turns))
    terminals = sorted(instance.node_ids[node] for node in instance.terminals or ())
    walks = sorted(
        f"{instance.label(hop)}:{minutes:.3f}" for hop, minutes in instance.walk_minutes.items()
    )
    loops = sorted(
        f"{instance.label(hop)}:{minutes:.3f}"
        for hop, minutes in instance.turn_minutes.items()
        if minutes
    )
    return sha256(json.dumps([turns, terminals, walks, loops]).encode()).hexdigest()[:16]


def path_from(folder: Path, path: StrPath) -> str:
    """Give a relative path where there is one, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return str(Path(path).resolve())


def city_source(city: City, folder: Path) -> str | None:
    """Give what `load_city` needs, as seen from a folder, or None for a city never saved."""
    if city.benchmark:
        if city.inputs:
            return "./" + path_from(folder, Path(city.inputs[0]).parent)
        return city.about.name
    return city.saved_at and path_from(folder, city.saved_at)


def result_text(
    city: City,
    result: Result,
    source: str | None,
    settings: Mapping[str, object],
    feed: Mapping[str, object] | None = None,
) -> str:
    """Write a result. With a `feed`, its network is that of the gtfs.zip beside it."""

    def encode(scored: Evaluation | None) -> dict[str, Any] | None:
        if scored is None:
            return None
        stored: dict[str, Any] = scored.to_dict() | {
            "is_today": scored.network == city.instance.today
        }
        for line, entry in zip(scored.network.lines, stored["lines"], strict=True):
            entry |= line_record(city.instance, line)
        return stored

    decisions = result.best.network.decisions
    content = {
        "format_version": FORMAT_VERSION,
        "instance": {
            "name": city.about.name,
            "source": source,
            "fingerprint": fingerprint(city.instance),
            "rules_fingerprint": rules_fingerprint(city.instance),
        },
        "demand_modelled": city.about.demand_modelled,
        "schematic": city.about.schematic,
        "settings": settings,
        "feed": feed,
        "decisions": decisions
        and {"accepted_lines": sorted(decisions.accepted_lines), "changes": decisions.tables},
        "model": asdict(result.best.model),
        "rules": asdict(result.rules),
        **{name: getattr(result.params, name) for name in _SEARCH},
        **{name: getattr(result, name) for name in _RUN},
        "plan": encode(result.best),
        "today": encode(result.today),
        "frequencies_alone": encode(result.frequencies_alone),
        "front": [encode(point) for point in result.front],
        "coverage_curve": [encode(point) for point in result.coverage_curve],
        "budget_curve": result.budget_curve and _curve_record(result.budget_curve),
        "gains_by_change": result.gains_by_change,
        "convergence": result.convergence,
    }
    return json.dumps(content, ensure_ascii=False, indent=1) + "\n"


def _curve_record(curve: BudgetCurve) -> dict[str, Any]:
    """Write a budget curve. Its plans are those of the front, in the same order."""
    return {
        "percents": [level.percent for level in curve.levels],
        "unmet": curve.unmet,
        "cuts": [step._asdict() for step in curve.cuts],
        "additions": [step._asdict() for step in curve.additions],
    }


class SavedResult:
    """A `result.json` that has been read, but not yet put on its city."""

    def __init__(self, path: StrPath) -> None:
        found = existing(path, "result")
        self.path = existing(found / "result.json", "result") if found.is_dir() else found
        try:
            self.content = json.loads(read_text(self.path))
            check_version(self.path, self.content["format_version"], FORMAT_VERSION)
            self.settings: dict[str, Any] = dict(self.content["settings"])
            self.source, self.fingerprint = (
                self.content["instance"][key] for key in ("source", "fingerprint")
            )
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise self._damaged(error) from error

    @property
    def feed(self) -> tuple[Path, str | None] | None:
        """For a feed that was scored: its copy, and any date that it was to be read on."""
        stored = self.content.get("feed")
        return (self.path.with_name("gtfs.zip"), stored["date"]) if stored else None

    def _decisions(self) -> Decisions | None:
        """Give the list of changes that the plan came from. Only a search needs its rejections."""
        if not (stored := self.content.get("decisions")):
            return None
        return Decisions(frozenset(stored["accepted_lines"]), (), tuple(stored["changes"]))

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.path} is not a whole result from `gtfs-utndp solve`: {error!r}.")

    def city(self, given: City | None = None) -> City:
        """Open the result's city, or take the given one, and check that it is unedited."""
        if given is None:
            path_of_city = self.path.parent / (self.source or "")
            if self.source not in BUILT_IN and not (self.source and path_of_city.exists()):
                raise InputError(
                    f"{self.path}: its city is no longer at {path_of_city}. Give it with --city."
                )
            given = load_city(self.source if self.source in BUILT_IN else path_of_city)
        decisions = self._decisions()
        given = with_growth(given, decisions.tables if decisions else ())
        named = self.settings.get("must-serve", ())
        stop_ids = (
            next(csv.reader([named], skipinitialspace=True)) if isinstance(named, str) else named
        )
        if stop_ids:
            given = replace(given, must_serve=frozenset(stop_id.strip() for stop_id in stop_ids))
        if fingerprint(given.instance) != self.fingerprint:
            raise self._edited("links or demand", given)
        if self.content["instance"].get("rules_fingerprint") not in (
            None,
            rules_fingerprint(given.instance),
        ):
            raise self._edited("banned turns, terminals or walks", given)
        return given

    def _edited(self, what: str, city: City) -> InputError:
        return InputError(
            f"{self.path}: the {what} of {city.about.name} differ from those that it was solved "
            "on. Solve again, with --start."
        )

    def _network(self, instance: Instance, stored: dict[str, Any]) -> Network:
        """Read a network. Only today's, which is stored beside the plans, has no decisions."""
        decisions = None if stored is self.content["today"] else self._decisions()
        if stored["is_today"] and instance.today:
            return replace(instance.today, decisions=decisions) if decisions else instance.today
        today = {line.name for line in instance.lines_today}
        lines = [
            line_from(instance, one)
            for one in stored["lines"]
            if not (one["fixed"] and one["as_today"]) or one["name"] in today
        ]
        return Network(tuple(lines), "plan", node_ids=instance.node_ids, decisions=decisions)

    def start_for(self, instance: Instance) -> Network:
        """Give the chosen network on a city that may have been edited.

        Lines that no longer fit are left out.
        """
        try:
            plan = self.content["plan"]
            links = {instance.label(hop) for hop in instance.link_minutes}
            fitting = [
                line
                for line in plan["lines"]
                if line["as_today"]
                or "sketch" in line
                or all(
                    f"{start}-{end}" in links
                    for way in (line["nodes"], line.get("back", line["nodes"][::-1]))
                    for start, end in pairwise(way)
                )
            ]
            if 2 * len(fitting) < len(plan["lines"]):
                raise InputError(
                    f"{self.path} was solved on another city: most of its lines do not fit "
                    f"{instance.name}."
                )
            return replace(self._network(instance, plan | {"lines": fitting}), decisions=None)
        except (KeyError, TypeError) as error:
            raise self._damaged(error) from error

    def _params(self, instance: Instance) -> SearchParams:
        seconds = self.settings.get("time-limit")
        iterations = self.settings.get("iterations")
        stop = MaxIterations(iterations) if iterations else MaxRuntime(seconds) if seconds else None
        return SearchParams(
            stop=stop or default_stop(instance, self.content["algorithm"]),
            front=self.settings.get("front", False),
            **{name: self.content[name] for name in _SEARCH},
        )

    def model(self) -> Model:
        """Give the stored model. One from before format 6 keeps the rules of its own release."""
        try:
            return Model(**{"counts_platform_hours": False} | self.content["model"])
        except (KeyError, TypeError) as error:
            raise self._damaged(error) from error

    def _curve(self, evaluator: Evaluator) -> BudgetCurve | None:
        if not (stored := self.content.get("budget_curve")):
            return None
        networks = (self._network(evaluator.instance, one) for one in self.content["front"])
        cuts, additions = (
            tuple(Step(**one | {"gives_way": tuple(one["gives_way"])}) for one in stored[name])
            for name in ("cuts", "additions")
        )
        return BudgetCurve(
            levels=scored_levels(evaluator, dict(zip(stored["percents"], networks, strict=True))),
            unmet=tuple((percent, why) for percent, why in stored["unmet"]),
            cuts=cuts,
            additions=additions,
        )

    def result(self, city: City) -> Result:
        """Score the stored networks afresh on their city."""
        content = self.content
        instance = city.instance
        try:
            model = self.model()
            fields: dict[str, Any] = {
                key: tuple(value) if isinstance(value, list) else value
                for key, value in content["rules"].items()
            }
            rules = Rules(**fields)
            evaluator = evaluator_for(instance, rules, model)
            if self.feed:
                return FeedPlan(city, evaluator, *self.feed).searched()

            was_searched = content["candidates"] or content["seconds"]
            if was_searched:
                evaluator.lock(self._network(instance, content["plan"]))
            evaluate = cache(
                evaluator.evaluate_plan if was_searched else partial(evaluate_given, evaluator)
            )

            def scored(stored: dict[str, Any]) -> Evaluation:
                network = self._network(instance, stored)
                again = evaluate(network)
                # Networks that differ only in their decisions are equal, and share a score.
                if again.network.decisions != network.decisions:
                    again = replace(
                        again, network=replace(again.network, decisions=network.decisions)
                    )
                # Early results have no `rules_fingerprint`, so an edit shows only in what the plan
                # now breaks.
                if stored["feasible"] and any(
                    rule.startswith(("turns", "terminals")) for rule in again.violations
                ):
                    raise self._edited("banned turns or terminals", city)
                return again

            if curve := self._curve(evaluator):
                chosen = curve.levels[content["front"].index(content["plan"])]
                best = chosen.plan
                front = tuple(level.plan for level in curve.levels)
                evaluator = chosen.evaluator
            else:
                best = scored(content["plan"])
                front = tuple(map(scored, content["front"]))
            return Result(
                best=best,
                front=front,
                budget_curve=curve,
                today=content["today"] and scored(content["today"]),
                frequencies_alone=content["frequencies_alone"]
                and scored(content["frequencies_alone"]),
                coverage_curve=tuple(map(scored, content.get("coverage_curve", ()))),
                gains_by_change={
                    level: tuple(gains)
                    for level, gains in content.get("gains_by_change", {}).items()
                },
                rules=rules,
                convergence=tuple((seconds, cost) for seconds, cost in content["convergence"]),
                limits=evaluator.limits,
                by_minutes=trades_route_minutes(model, evaluator.limits),
                params=self._params(instance),
                **{name: content[name] for name in _RUN},
            )
        except (KeyError, TypeError) as error:
            raise self._damaged(error) from error


def read_result(path: StrPath, city: City | None = None) -> tuple[City, Result]:
    """Open what `solve` or `write_outputs` wrote.

    Args:
        path: A `result.json`, or the folder that holds one.
        city: The city, if its file has moved.

    Returns:
        The city, and the result scored afresh on it.

    Raises:
        InputError: The file is damaged or from a later release, or the city has been edited since.
    """
    saved = SavedResult(path)
    city = saved.city(city)
    return city, saved.result(city)
