"""The files that `betapoint run` is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, update_wrapper
from pathlib import Path

from betapoint.analysis.monte_carlo import monte_carlo
from betapoint.errors import ProblemError, located
from betapoint.files import is_within, writable
from betapoint.report import summaries
from betapoint.report.csv_files import write_csv, write_samples
from betapoint.report.page import write_page
from betapoint.report.verdict import Entry
from betapoint.results import Result
from betapoint.study.runs import PlannedRun


@dataclass(frozen=True)
class Outputs:
    report: Path | None
    csv: Path | None
    samples: Path | None

    def prepare(
        self, study: Path, read: Sequence[Path], runs: Sequence[PlannedRun]
    ) -> list[PlannedRun]:
        """Refuses now what could not be written later, or would spoil a file that is `read`.

        One of the runs will write the samples.
        """
        taken = [(study, "is also the file of the study")]
        for place in read:
            what = f"lies in {place}, a folder" if place.is_dir() else "is a file"
            taken.append((place, f"{what} that the study reads"))
        for flag, path in (
            ("--report", self.report),
            ("--csv", self.csv),
            ("--samples-csv", self.samples),
        ):
            if path is not None:
                with located(flag):
                    target = writable(path)
                    for place, fault in taken:
                        if is_within(target, place):
                            raise ProblemError(f"{path} {fault}. Name another.")
                taken.append((target, f"is also the file of {flag}"))
        if self.samples is None:
            return list(runs)
        first = next((run for run in runs if run.method is monte_carlo), None)
        if first is None:
            raise ProblemError('--samples-csv needs a [[run]] with method = "monte_carlo".')
        recorded = update_wrapper(partial(write_samples, self.samples), monte_carlo)
        return [replace(run, method=recorded) if run is first else run for run in runs]

    def write(self, runs: Sequence[PlannedRun], results: Sequence[Result]) -> None:
        if self.csv:
            write_csv(self.csv, results)
        if self.report:
            made = list(zip(runs, results, strict=True))
            entries = [
                Entry(run.number, summaries.heading(run), r, {"sampling": "random", **run.options})
                for run, r in made
            ]
            write_page(self.report, runs[0].problem, entries, summaries.comparison(made))
