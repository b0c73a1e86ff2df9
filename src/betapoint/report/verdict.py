"""What a study comes to: the figures to quote, how far to trust them, what to change first."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from betapoint.analysis.analyze import analyze
from betapoint.analysis.design_point.form import form
from betapoint.analysis.monte_carlo import monte_carlo
from betapoint.elements import spread
from betapoint.errors import BetapointError, listing
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem
from betapoint.readings import evidence, settings, shares, with_moments, worst_first
from betapoint.results import Result, chance_of_pf
from betapoint.tables import brief

_WORK = 2e8  # compiled operations for an added analysis: a few tenths of a second at most
_LOOSE = 0.25  # an interval whose longer arm is this share of pf makes the figure rough
_APART = 0.1  # and another method this far off is worth a sentence


class Entry(NamedTuple):
    """One run of a study."""

    number: int
    heading: str
    result: Result
    options: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"run {self.number} ({self.result.method})"

    @property
    def at(self) -> dict[str, float]:
        return settings(self.result)


class Figure(NamedTuple):
    label: str
    value: str
    note: str = ""


def ppm(pf: float) -> str:
    return f"{1e6 * pf:,.0f}" if pf >= 1e-4 else f"{1e6 * pf:.3g}"


def _yield(pf: float, more: int = 0) -> str:
    """Enough digits that a chance of failure is never rounded away."""
    if pf < 1e-10:
        return "> 99.99999999%" if pf else "100%"
    return f"{100 * (1 - pf):.{max(1, math.ceil(-math.log10(100 * pf)) + 1) + more}f}%"


def _error(result: Result) -> float:
    if not (result.pf and result.pf_interval):
        return math.inf
    return max(abs(end - result.pf) for end in result.pf_interval) / result.pf


def _merit(entry: Entry) -> tuple[float, ...]:
    """The last design found, or else the surest analysis of the problem as it stands."""
    result, found = entry.result, evidence(entry.result)
    good = result.status == "converged"
    if result.design:
        return found.pf is not None, good, 2, entry.number
    return found.pf is not None, good, not entry.at, -_error(found), entry.number


class Verdict:
    """Where the runs leave a gap and the model is compiled, a quick analysis fills it."""

    def __init__(self, problem: Problem, entries: Sequence[Entry]) -> None:
        self.problem, self.entries = problem, entries
        self.lead = max(entries, key=_merit)
        self.found = evidence(self.lead.result)
        self.peers = [e for e in entries if e is not self.lead and e.at == self.lead.at]
        self.added: list[str] = []  # a sentence for each analysis that was made here
        self._results = [self.found, self.lead.result]
        self._results += [e.result for e in self.peers if e.result.status == "converged"]
        self._budget = min(max(int(_WORK / problem._model.work), 1000), 1_000_000)

    def _add(self, purpose: str, method: Any, at: Any, **options: Any) -> Result | None:
        if self.problem._model.compiled and self.problem.variables and self.found.pf is not None:
            with suppress(BetapointError):
                result: Result = method(self.problem, at=at, **options)
                seed = "" if result.seed is None else f", seed {result.seed}"
                self.added.append(f"{purpose}, {result._headline()}{seed}.")
                self.added += [f"Its warning: {warning}" for warning in result.warnings]
                return result
        return None

    @cached_property
    def moments(self) -> Result | None:
        limited = set(self.problem.limits)
        known = [r for r in self._results if with_moments(r)]
        known.sort(key=lambda result: -len(limited.intersection(with_moments(result))))
        if known:
            return known[0]
        return self._add("For moments", monte_carlo, self.lead.at, samples=self._budget // 5)

    @cached_property
    def drivers(self) -> Result | None:
        """A result with the inputs' shares in the worst limit."""
        for result in sorted(self._results, key=lambda result: not hasattr(result, "indices")):
            if self.driven(result):
                return result
        budget = self._budget // 10
        added = self._add("For the inputs' importance", form, self.lead.at, max_evaluations=budget)
        return added if added and self.driven(added) else None

    def driven(self, result: Result) -> str | None:
        """The worst limit or its response: whichever `result` has shares for."""
        known = shares(result)
        wanted = [key for name in self._worst for key in (name, response_of(name))]
        return next((key for key in wanted or known if key in known), None)

    @cached_property
    def _worst(self) -> list[str]:
        return worst_first(self.found)[:1] if self.found.pf else []

    @cached_property
    def before(self) -> Result | None:
        """An analysis of the design that the search started from."""
        start = spread("at", self.lead.options.get("at"), self.problem._model.sizes)
        if not self.lead.result.design:
            return None
        for entry in self.entries:
            if entry.at == start and entry.result.status == "converged" and entry.result.pf:
                return entry.result
        purpose = "For the starting design"
        return self._add(purpose, analyze, start, rtol=0.1, max_evaluations=self._budget)

    def _capability(self) -> dict[str, tuple[float, float]]:
        """Cpk and Cp of each response with limits, lowest first."""
        found = {}
        for name, limits in self.problem.limits.items():
            item = self.moments.responses.get(name) if self.moments else None
            if item and item.mean is not None and item.std:
                found[name] = limits._capability(item.mean, item.std)
        return dict(sorted(found.items(), key=lambda pair: pair[1]))

    def figures(self) -> list[Figure]:
        pf, interval = self.found.pf, self.found.pf_interval
        if pf is None:
            return []
        notes, more, less = ["no interval"] * 3, "", ""
        if interval and not pf and interval[1]:
            pf, more, less, notes = interval[1], "> ", "< ", ["a bound: no failure was seen"] * 3
        elif interval:
            low, high = interval
            levels = [chance_of_pf(end)["sigma_level"] for end in (high, low)]
            notes = [
                f"{_yield(high, 1)} to {_yield(low, 1)}",
                f"{ppm(low)} to {ppm(high)}",
                f"{levels[0]:.2f} to {levels[1]:.2f}",
            ]
        level = chance_of_pf(pf)["sigma_level"] if more else self.found.sigma_level or 0.0
        cpk = Figure("Cpk", "not known", "it needs a mean and a std")
        for name, (index, _) in list(self._capability().items())[:1]:
            cpk = Figure("Cpk", f"{index:.2f}", f"of {name}")
        return [
            Figure("Yield", more + _yield(pf).removeprefix(more), notes[0]),
            Figure("Failures per million", less + ppm(pf), notes[1]),
            Figure("Sigma level", f"{more}{level:.2f}" if level < math.inf else "∞", notes[2]),
            cpk,
        ]

    def standing(self) -> tuple[str, str]:
        """A grade ("good", "rough" or "bad"), and the sentence that opens the report."""
        lead, found = self.lead, self.found
        if lead.result.status != "converged":
            return "bad", f"Do not rely on this: {lead.name} ended as {lead.result.status}."
        if found.pf is None:
            failed = any(entry.result.status != "converged" for entry in self.entries)
            return "bad" if failed else "rough", "No run gives one chance of failure."
        source = f"From {lead.name}"
        if lead.result.design:
            checked = found is not lead.result
            source = f"For the design found by {lead.name}" + ", checked independently" * checked
        if not found.pf_interval:
            return "rough", f"{source}. An approximation, whose error is not known."
        if _error(found) > _LOOSE:
            return "rough", f"{source}. The estimate is rough: go by its 95% interval."
        sentence = f"{source}. The failure rate is known within {_error(found):.1%}"
        if found.warnings or lead.result.warnings or found.status != "converged":
            return "rough", f"{sentence}, but read the warnings."
        if any(entry.result.status != "converged" for entry in self.entries):
            return "rough", f"{sentence}, but another run did not converge."
        return "good", f"{sentence}, at 95% confidence."

    def trust(self) -> list[str]:
        found, said = self.found, []
        if found.pf is None:
            said += [f"Run {e.number}, {e.result._headline()}." for e in self.entries]
        elif found.pf_interval:
            said.append(
                f"The ranges are 95% intervals from {found.evaluations:,} evaluations. They "
                "cover the error of sampling, not that of the model or of its inputs."
            )
        else:
            said.append(f"{found.method} has no error estimate. Confirm it with analyze.")
        said += [f"Warning: {w}" for w in dict.fromkeys(self.lead.result.warnings + found.warnings)]
        others = [(entry.name, entry.result) for entry in self.peers]
        for name, other in [(f"{self.lead.name} itself", self.lead.result), *others]:
            if found.pf and other.pf is not None and other.status == "converged":
                low, high = found.pf_interval or (found.pf, found.pf)
                least, most = other.pf_interval or (other.pf, other.pf)
                if most < low * (1 - _APART) or least > high * (1 + _APART):
                    ratio = f"{other.pf / found.pf:.2g} times this rate"
                    said.append(f"By {name} it is {ppm(other.pf)} per million, {ratio}.")
        for entry in self.entries:
            result, name = entry.result, f"R{entry.name[1:]}"
            if entry is not self.lead and result.status != "converged":
                said.append(" ".join([f"{name} ended as {result.status}.", *result.warnings[-1:]]))
            elif entry is not self.lead and result.warnings:
                said.append(f"{name} has warnings of its own, under Methods.")
            if getattr(result, "holds", None) is False:
                said.append(f"{name} finds that the worst case breaks a limit.")
        if found.pf is not None and self._capability():
            said.append("Cpk uses only a mean and a std. The sigma level has no 1.5 shift.")
        return said

    def advice(self) -> list[str]:
        said = []
        if self.found.pf == 0:
            return ["No failure was seen, so there is no cause to rank."]
        if self.found.pf and self.found.invalid:
            said.append(f"Find why the model had no value at {self.found.invalid:,} points.")
        for limit in self._worst:
            if len(self.problem._limits) > 1:
                rate = ppm(self.found.limits[limit].pf or 0.0)
                said.append(f"The limit {limit} breaks most often: {rate} per million.")
            cpk, cp = self._capability().get(name := response_of(limit), (0.0, math.inf))
            if cpk + 0.1 * cp < cp < math.inf:
                said.append(
                    f"{name} is off centre. Midway between its limits, with the same scatter, "
                    f"its Cpk would be {cp:.2f} in place of {cpk:.2f}."
                )
        if self.drivers:
            name, measure, parts = shares(self.drivers)[self.driven(self.drivers) or ""]
            top = [
                f"{brief(key)} {part:.0%}" for key, part in list(parts.items())[:3] if part >= 0.005
            ]
            first = brief(next(iter(parts)))
            action = f"Reduce the scatter of {first}"
            if (self.found.pf or 0) > 0.5:  # less scatter would then only make failure surer
                action = f"Move the means first, starting with {first}, as most parts fail"
            said.append(f"{action}. For {name}, the {measure} is: {listing(top)}.")
        elif self._worst:
            said.append("A run of form or sobol_indices would show which input matters most.")
        if binding := getattr(self.lead.result, "binding", ()):
            said.append(f"The design is held back by {listing(binding)}.")
        return said
