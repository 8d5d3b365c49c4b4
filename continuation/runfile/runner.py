"""Carrying out a run file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, Literal

from continuation.branch import Branch
from continuation.extensions import Work, in_turn
from continuation.maps import sources
from continuation.maps.recipes import MapHandle
from continuation.output.folder import Folder
from continuation.output.writer import Writer
from continuation.result import Item, Result
from continuation.runfile.entries import Entry, Member
from continuation.runfile.origins import Origin, Start
from continuation.runfile.plan import RunFile, read_plan
from continuation.runfile.workers import Outcome, Piece, Workers, attempt, workers_for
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
    notes: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of outcomes that it has when it is done."""
        return 0 if self.work is None else 1 if self.work.direct else len(self.work.pieces)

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
        self.plan: RunFile = read_plan(file, overrides)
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
                        entry
                        for entry in waiting.values()
                        if not any(origin.entry in waiting for origin in entry.origins.values())
                    ]
                    self._do([job for e in wave for job in self._jobs_of(e)], stored, workers)
                    for entry in wave:
                        del waiting[entry.name]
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
            tuple((job.name, note) for job in jobs for note in job.notes),
        )

    def _jobs_of(self, entry: Entry) -> list[Job]:
        jobs = self.jobs[entry.name]
        try:
            found = {key: self._starts(entry, origin) for key, origin in entry.origins.items()}
        except (InputError, ComputationError) as error:
            jobs.append(Job(entry.name, entry, "", "", outcomes={0: Outcome().fail(error)}))
            return []
        for key, origin in entry.origins.items():
            if not found[key]:
                jobs.append(Job(entry.name, entry, "", "", notes=[origin.nothing_found()]))
                return []
        for chosen in product(*(found[key] for key in entry.links if key in found)):
            parents = [parent for _, parent, _ in chosen]
            for member in entry.members:
                name = entry.name + "".join(suffix for suffix, _, _ in chosen) + member.suffix
                fingerprint = self._fingerprint(name, entry, member, parents)
                job = Job(name, entry, parents[0] if parents else "", fingerprint)
                try:
                    job.work = member.work(name, *(start for _, _, start in chosen))
                except InputError as error:
                    job.outcomes[0] = Outcome().fail(error)
                jobs.append(job)
        return [job for job in jobs if job.work]

    def _starts(self, entry: Entry, origin: Origin) -> list[tuple[str, str, Start]]:
        result, parents = self.result(), self.jobs[origin.entry]
        with entry.section.placing(origin.key):
            starts = origin.sources(result)
            if not any(job.items for job in parents):
                if origin.is_many and not any(job.failure for job in parents):
                    return []
                raise ComputationError(f"it starts from {origin}, which was not computed")
            if not starts and not result.family(origin.name):
                raise InputError(f"`{origin.key}` names {origin.name!r}, which did not arise.")
        return starts

    def _fingerprint(self, name: str, entry: Entry, member: Member, parents: list[str]) -> str:
        inputs = [
            name,
            list(map(str, entry.origins.values())),
            member.inputs,
            list(map(self._fingerprints.get, parents)),
            _version(),
        ]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_plain).encode())
        if entry.map is not None:
            digest.update(sources.code_of(entry.map))
        return digest.hexdigest()

    def _do(self, jobs: list[Job], stored: Mapping[str, list[Item]], workers: Workers) -> None:
        slots: list[tuple[Job, int]] = []
        directed = []
        for job in jobs:
            assert job.work is not None
            for item in stored.get(job.fingerprint, ()):
                self._keep(job, item)
                self.reused.append(item.name)
            if job.items:
                job.outcomes = dict.fromkeys(range(job.size), Outcome())
            elif job.work.direct:
                directed.append(job)
            else:
                slots += [(job, k) for k in range(job.size)]
        self._save()

        def early(index: int, value: Any) -> None:
            self._keep_early(slots[index][0], value)

        def report(index: int, outcome: Outcome) -> None:
            self._report(*slots[index], outcome)

        progress.expect(len(slots) + len(directed))
        workers([job.work.pieces[k] for job, k in slots if job.work], report, early)
        for job in directed:
            assert job.work and job.work.direct
            directing = partial(job.work.direct, partial(self._spread, workers))
            outcome = attempt(directing, partial(self._keep_early, job))
            self._report(job, 0, outcome)
            if outcome.interrupted:
                raise KeyboardInterrupt

    def _spread(self, workers: Workers, pieces: Iterable[Piece]) -> Iterator[Iterator[Any]]:
        return in_turn(pieces)

    def _keep_early(self, job: Job, value: Any) -> None:
        if job.work and job.work.combine is None and not isinstance(value, str):
            self._keep(job, value)
            self._save()

    def _report(self, job: Job, piece: int, outcome: Outcome) -> None:
        assert job.work is not None
        job.outcomes[piece] = outcome
        progress.finished(job.name)
        if len(job.outcomes) == job.size:
            self._complete(job, job.work)

    def _complete(self, job: Job, work: Work) -> None:
        outcomes = [outcome for _, outcome in sorted(job.outcomes.items())]
        values = [value for outcome in outcomes for value in outcome.values]
        if work.combine is not None and values:
            values = [work.combine([outcome.value for outcome in outcomes])]
        job.notes += [value for value in values if isinstance(value, str)]
        failure = job.failure
        for value in values:
            if failure and not failure.interrupted and isinstance(value, Branch):
                value = _ended_by(value, failure.failure)
            if not isinstance(value, str):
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
                if job.work and len(job.outcomes) == job.size and not job.failure
            }
            failed = [
                j.name for j in jobs if j.entry.drawn_as == "branches" and j.failure and not j.items
            ]
            self.writer.summaries(self.result(), whole_jobs, failed)


def _ended_by(branch: Branch, cause: str) -> Branch:
    if all(end.reason != "interrupted" for end in branch.ends):
        return branch
    first, last = (
        replace(end, reason="failure", detail=cause) if end.reason == "interrupted" else end
        for end in branch.ends
    )
    return replace(branch, ends=(first, last))


def _plain(value: Any) -> Any:
    """For a fingerprint: an array's `repr` would leave out most of it."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, MapHandle):
        return value.recipe
    return value.tolist() if hasattr(value, "tolist") else repr(value)


@cache
def _version() -> str:
    return version("relaymaps")
