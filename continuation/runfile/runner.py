"""Carrying out a run file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, Literal

from continuation.maps import sources
from continuation.maps.recipes import MapHandle
from continuation.output.folder import Folder
from continuation.output.interrupts import uninterrupted
from continuation.output.writer import Writer
from continuation.result import Item, Result
from continuation.runfile.entries import Entry, Member
from continuation.runfile.jobs import Dispatcher, Job
from continuation.runfile.origins import Origin, Start
from continuation.runfile.plan import RunFile, read_plan
from continuation.runfile.workers.base import INTERRUPTED, Failure, Workers
from continuation.runfile.workers.executors import OnExecutor
from continuation.runfile.workers.processes import Processes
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
    runner.carry_out(workers_for(jobs, executor), resume)
    return runner.result()


def workers_for(jobs: int, executor: Executor | None = None) -> Workers:
    jobs = whole(jobs, "--jobs", 1, limits.JOBS)
    if executor is not None:
        return OnExecutor(executor)
    return Processes(jobs) if jobs > 1 else Workers()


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
        #: The job that gave each item.
        self._makers: dict[str, Job] = {}
        self.writer = None if out is False else Writer(Folder(Path(out or Path("out", file.stem))))

    def carry_out(self, workers: Workers, resume: bool) -> None:
        if self.writer is None:
            self._compute(workers)
            return
        with self.writer.folder.held():
            self.writer.begin(resume)
            try:
                self._compute(workers)
            except KeyboardInterrupt:
                self._save(self.writer)
                raise
            self.writer.forget_earlier()
            self._save(self.writer)
            failed = (job for job in self.all_jobs if job.failure and not job.failure.is_final)
            self.writer.clear_up({job.fingerprint for job in failed})
            self.figure_failures = self.writer.figures(self.result())

    def _compute(self, workers: Workers) -> None:
        """In waves: each has the entries whose starts are there."""
        waiting = dict(self.plan.entries)
        with closing(workers), progress.measuring("") as meter:
            dispatcher = Dispatcher(workers, meter, self._publish)
            while waiting:
                wave = [
                    entry
                    for entry in waiting.values()
                    if not any(origin.entry in waiting for origin in entry.origins.values())
                ]
                jobs = [job for entry in wave for job in self._jobs_of(waiting.pop(entry.name))]
                dispatcher.do([job for job in jobs if not self._resumed(job)])

    @property
    def all_jobs(self) -> list[Job]:
        return [job for listed in self.jobs.values() for job in listed]

    def result(self) -> Result:
        jobs = self.all_jobs
        families = {job.name: tuple(job.items) for job in jobs if set(job.items) - {job.name}}
        families |= {k: tuple(n for job in v for n in job.items) for k, v in self.jobs.items()}
        return Result(
            self.plan.title,
            {name: item for job in jobs for name, item in job.items.items()},
            families,
            {job.name: job.parent for job in jobs if job.parent},
            {job.name: job.failure.text for job in jobs if job.failure},
            self.plan.text,
            self.plan.plots,
            tuple((job.name, note) for job in jobs for note in job.notes),
        )

    def _jobs_of(self, entry: Entry) -> list[Job]:
        """Those that have work to do. `self.jobs` also gets those that only have a message."""
        jobs = self.jobs[entry.name]
        try:
            found = {key: self._starts(entry, origin) for key, origin in entry.origins.items()}
        except (InputError, ComputationError) as error:
            jobs.append(Job(entry.name, entry, failure=Failure.of(error)))
            return []
        for key, origin in entry.origins.items():
            if note := origin.lack(self.result(), [parent for _, parent, _ in found[key]]):
                jobs.append(Job(entry.name, entry, notes=[note]))
        for chosen in product(*(found[key] for key in entry.links if key in found)):
            parents = [parent for _, parent, _ in chosen]
            for member in entry.members:
                name = entry.name + "".join(suffix for suffix, _, _ in chosen) + member.suffix
                fingerprint = self._fingerprint(name, entry, member, parents)
                jobs.append(job := Job(name, entry, parents[0] if parents else "", fingerprint))
                try:
                    job.work = member.work(name, *(start for _, _, start in chosen))
                except Exception as error:
                    job.failure = Failure.of(error)
        return [job for job in jobs if job.fingerprint and not job.failure]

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
        makers = [self._makers[parent] for parent in parents]
        inputs = [
            name,
            list(map(str, entry.origins.values())),
            member.inputs,
            # A parent that was cut short may give another start once it is whole.
            [(job.fingerprint, job.is_whole) for job in makers],
            _version(),
        ]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_plain).encode())
        if entry.map is not None:
            digest.update(sources.code_of(entry.map))
        return digest.hexdigest()

    def _resumed(self, job: Job) -> bool:
        """Whether an earlier run has done it. If not, that run may have left some pieces."""
        if self.writer is None:
            return False
        items = self.writer.earlier_items(job.fingerprint)
        if not items:
            job.kept = self.writer.kept_pieces(job.fingerprint)
            return False
        job.items, job.is_whole = {item.name: item for item in items}, True
        job.notes = self.writer.earlier_notes(job.name)
        self._makers |= dict.fromkeys(job.items, job)
        self.reused += job.items
        return True

    def _publish(self, job: Job, items: Sequence[Item], has_ended: bool) -> None:
        new = [item for item in items if job.items.get(item.name) is not item]
        with uninterrupted():
            for item in new:
                self._keep(job, item)
            if has_ended:  # the order of the pieces, not that in which they happened to end
                job.items = {item.name: item for item in items if item.name in job.items}
                job.is_whole = not job.failure
        if self.writer and job.items and (new or has_ended):
            if self.writer.summaries_are_due(len(self._makers)):
                self._summarise(self.writer)
            self.writer.tables()

    def _keep(self, job: Job, item: Item) -> None:
        if self._makers.setdefault(item.name, job) is not job:
            error = InputError(f"The name {item.name!r} arises twice. Rename one of the tables.")
            job.failure = Failure.of(error)
            return
        try:
            if self.writer:
                self.writer.store(item, job.fingerprint)
        except TypeError as error:
            job.failure = Failure(f"{item.name!r} cannot be written: {error}")
            return
        job.items[item.name] = item

    def _save(self, writer: Writer) -> None:
        self._summarise(writer)
        writer.tables()

    def _summarise(self, writer: Writer) -> None:
        jobs = self.all_jobs
        finished = {job.fingerprint: list(job.items) for job in jobs if job.is_whole}
        failed = [
            job.name
            for job in jobs
            if job.entry.drawn_as == "branches"
            and job.failure not in (None, INTERRUPTED)
            and not job.items
        ]
        writer.summaries(self.result(), finished, failed)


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
