"""Carrying out a run file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from continuation.branch import Branch
from continuation.extensions import Work
from continuation.maps import sources
from continuation.output.folder import Folder
from continuation.output.writer import Writer
from continuation.result import Item, Result
from continuation.runfile.entries import Entry, Member
from continuation.runfile.plan import Plan, read_plan
from continuation.runfile.workers import Outcome, Workers, workers_for
from continuation.support import limits, progress
from continuation.support.checks import whole
from continuation.support.errors import ComputationError, InputError


def run(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] | Literal[False] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    resume: bool = False,
) -> Result:
    """Carry out a run file, and write its tables, figures and stored result to the folder `out`.

    `out` defaults to out/<the file's stem>; False writes nothing. `set` overrides values as
    --set does. Independent work runs in `jobs` processes, or on any `executor`. With `resume`,
    what is stored in `out` and has not changed is not computed again.

    A wrong file raises InputError before any computing. An item that fails loses no other:
    `Result.failures` says why it is missing.
    """
    runner = Runner(Path(file), out, set or {})
    runner.carry_out(jobs, executor, resume)
    return runner.result()


@dataclass
class Job:
    """One member of an entry, from one start."""

    name: str
    entry: Entry
    parent: str
    #: Changes whenever anything that the result depends on does.
    fingerprint: str
    work: Work | None = None
    items: dict[str, Item] = field(default_factory=dict)
    outcomes: dict[int, Outcome] = field(default_factory=dict)

    @property
    def failure(self) -> Outcome | None:
        return next((o for _, o in sorted(self.outcomes.items()) if o.failure), None)


class Runner:
    def __init__(
        self,
        file: Path,
        out: str | os.PathLike[str] | Literal[False] | None,
        overrides: Mapping[str, Any],
    ) -> None:
        self.plan: Plan = read_plan(file, overrides)
        self.jobs: dict[str, list[Job]] = {name: [] for name in self.plan.entries}
        self.reused: list[str] = []
        self.figure_failures: dict[str, str] = {}
        self._fingerprints: dict[str, str] = {}
        self.writer = None if out is False else Writer(Folder(Path(out or Path("out", file.stem))))

    def carry_out(
        self, jobs: int, executor: Executor | None, resume: bool, show: bool = False
    ) -> None:
        jobs = whole(jobs, "--jobs", 1, limits.JOBS)
        stored = self.writer.begin(resume) if self.writer else {}
        waiting = dict(self.plan.entries)
        try:
            with workers_for(jobs, executor) as workers, progress.showing(show):
                while waiting:
                    wave = [
                        e for e in waiting.values() if not e.origin or e.origin.entry not in waiting
                    ]
                    self._do(
                        [job for entry in wave for job in self._jobs_of(entry)], stored, workers
                    )
                    waiting = {
                        name: e for name, e in waiting.items() if all(e is not w for w in wave)
                    }
        except KeyboardInterrupt:
            self._save(final=True)
            raise
        if self.writer:
            self.writer.forget_earlier()
            self._save(final=True)
            self.writer.folder.remove_stale()
            self.figure_failures = self.writer.figures(self.result())

    @property
    def all_jobs(self) -> list[Job]:
        return [job for listed in self.jobs.values() for job in listed]

    def result(self) -> Result:
        jobs = self.all_jobs
        families = {job.name: tuple(job.items) for job in jobs if len(job.items) > 1}
        families |= {k: tuple(n for job in v for n in job.items) for k, v in self.jobs.items()}
        return Result(
            self.plan.title,
            {name: item for job in jobs for name, item in job.items.items()},
            families,
            {job.name: job.parent for job in jobs if job.parent},
            {job.name: outcome.failure for job in jobs if (outcome := job.failure)},
            self.plan.text,
            self.plan.plots,
        )

    def _jobs_of(self, entry: Entry) -> list[Job]:
        jobs = self.jobs[entry.name]
        starts: list[tuple[str, str, Any]] = [("", "", None)]
        if entry.origin is not None:
            try:
                with entry.section.placing("from"):
                    starts = entry.origin.sources(self.result())
                if not any(job.items for job in self.jobs[entry.origin.entry]):
                    raise ComputationError(f"it starts from {entry.origin}, which was not computed")
                if not starts and not self.result().family(entry.origin.name):
                    entry.section.fail(
                        f"`from` names {entry.origin.name!r}, which did not arise.", "from"
                    )
            except (InputError, ComputationError) as error:
                jobs.append(Job(entry.name, entry, "", "", outcomes={0: Outcome().fail(error)}))
                return []
        for suffix, parent, source in starts:
            for member in entry.members:
                name = entry.name + suffix + member.suffix
                job = Job(name, entry, parent, self._fingerprint(name, entry, member, parent))
                try:
                    job.work = member.work(name, source)
                except InputError as error:
                    job.outcomes[0] = Outcome().fail(error)
                jobs.append(job)
        return [job for job in jobs if job.work]

    def _fingerprint(self, name: str, entry: Entry, member: Member, parent: str) -> str:
        inputs = [
            name,
            str(entry.origin),
            member.inputs,
            self._fingerprints.get(parent),
            _version(),
        ]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=repr).encode())
        if entry.map is not None:
            digest.update(sources.code_of(entry.map))
        return digest.hexdigest()

    def _do(self, jobs: list[Job], stored: Mapping[str, list[Item]], workers: Workers) -> None:
        slots: list[tuple[Job, int]] = []
        for job in jobs:
            assert job.work is not None
            for item in stored.get(job.fingerprint, ()):
                self._keep(job, item)
                self.reused.append(item.name)
            if job.items:
                job.outcomes = dict.fromkeys(range(len(job.work.pieces)), Outcome())
            else:
                slots += [(job, k) for k in range(len(job.work.pieces))]
        self._save()

        def early(index: int, value: Any) -> None:
            job, _ = slots[index]
            if job.work and job.work.combine is None:
                self._keep(job, value)
                self._save()

        def report(index: int, outcome: Outcome) -> None:
            job, piece = slots[index]
            assert job.work is not None
            job.outcomes[piece] = outcome
            progress.finished(job.name)
            if len(job.outcomes) == len(job.work.pieces):
                self._complete(job, job.work)

        progress.expect(len(slots))
        workers([job.work.pieces[k] for job, k in slots if job.work], report, early)

    def _complete(self, job: Job, work: Work) -> None:
        outcomes = [outcome for _, outcome in sorted(job.outcomes.items())]
        values = [value for outcome in outcomes for value in outcome.values]
        if work.combine is not None and values:
            values = [work.combine([o.values[0] if o.values else None for o in outcomes])]
        failure = job.failure
        if failure and not failure.interrupted and values and isinstance(values[-1], Branch):
            values[-1] = _ended_by(values[-1], failure.failure)
        for value in values:
            self._keep(job, value)
        self._save()

    def _keep(self, job: Job, item: Item) -> None:
        if job.items.get(item.name) is item:
            return
        if item.name in self._fingerprints and item.name not in job.items:
            error = InputError(f"The name {item.name!r} arises twice. Rename one of the tables.")
            job.outcomes[-1] = Outcome().fail(error)
            return
        job.items[item.name] = item
        self._fingerprints[item.name] = job.fingerprint
        if self.writer:
            self.writer.item(item)

    def _save(self, final: bool = False) -> None:
        if self.writer and (final or self.writer.is_due(len(self._fingerprints))):
            jobs = self.all_jobs
            whole_jobs = {
                job.fingerprint: list(job.items)
                for job in jobs
                if job.work and len(job.outcomes) == len(job.work.pieces) and not job.failure
            }
            failed = [
                j.name for j in jobs if j.entry.kind == "branch" and j.failure and not j.items
            ]
            self.writer.summaries(self.result(), whole_jobs, failed)


def _ended_by(branch: Branch, cause: str) -> Branch:
    first, last = (
        replace(end, reason="failure", detail=cause) if end.reason == "interrupted" else end
        for end in branch.ends
    )
    return replace(branch, ends=(first, last))


@cache
def _version() -> str:
    return version("relaymaps")
