"""Carrying out a run file."""

import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

from continuation.maps.files import MapFiles
from continuation.output.folder import Folder
from continuation.output.writer import Writer
from continuation.result import Item, Result
from continuation.runfile.entries import Entry
from continuation.runfile.fingerprints import evidence, fingerprint
from continuation.runfile.jobs import Dispatcher, Job, uninterrupted
from continuation.runfile.origins import Origin, Start
from continuation.runfile.plan import read_plan
from continuation.runfile.workers import INTERRUPTED, Failure, OnExecutor, Workers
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
    """Carry out a run file, and write its tables, figures and stored result.

    Parameters
    ----------
    file : path
        The run file.
    out : path or False, optional
        The output folder; by default out/ and the file's stem. False writes nothing.
    set : dict, optional
        Values that override the file's, as with --set: ``{"r": 3.2, "main.depth": 2}``.
    jobs : int, default 1
        The number of processes. With more than one, call `run` under
        ``if __name__ == "__main__":``, since each of them imports your script.
    executor : concurrent.futures.Executor, optional
        Does the work in place of those processes.
    resume : bool, default False
        Whether to reuse what `out` holds, where nothing that it depends on has changed.

    Returns
    -------
    Result
        An item that fails loses no other, and `Result.failures` says why it is missing.

    Raises
    ------
    InputError
        Before any computing, if the file is wrong or `out` belongs to another run file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import continuation as ct
    >>> text = '''
    ... map = { state = ["x"], equations = ["r*x*(1 - x)"] }
    ... branch = [{ name = "main", start = [0.6], vary = { r = [2.5, 3.2] } }]
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "logistic.toml")
    ...     _ = file.write_text(text)
    ...     result = ct.run(file, out=False)
    >>> round(result["main.PD1"].parameters["r"], 9)
    3.0
    """
    runner = Runner(Path(file), out, set or {})
    runner.carry_out(workers_for(jobs, executor), resume)
    for name, cause in runner.file_failures.items():
        warnings.warn(f"{name}: {cause}", stacklevel=2)
    return runner.result()


def workers_for(jobs: int, executor: Executor | None = None) -> Workers:
    jobs = whole(jobs, "--jobs", 1, limits.JOBS)
    if executor is not None or jobs == 1:
        return Workers() if executor is None else OnExecutor(executor)
    from continuation.runfile.processes import Processes

    return Processes(jobs)


class Runner:
    """`out` and `overrides` are as `run` takes them. Only the command may set `is_watched`."""

    def __init__(
        self, file: Path, out: Any, overrides: Mapping[str, Any], is_watched: bool = False
    ) -> None:
        self._file, self._map_files = file.resolve(), MapFiles(is_watched=is_watched)
        with self._map_files.in_use():
            self.plan = read_plan(file, overrides)
        self.jobs: dict[str, list[Job]] = {name: [] for name in self.plan.entries}
        self.reused: list[str] = []
        #: Why a figure or a table is not written, by its file.
        self.file_failures: dict[str, str] = {}
        #: The job that gave each item, by its name in lower case.
        self._makers: dict[str, Job] = {}
        #: By table: each branch that only repeats an earlier one, and that one.
        self._repeats: dict[str, dict[str, str]] = {}
        self.writer = None if out is False else Writer(Folder(Path(out or Path("out", file.stem))))

    def carry_out(self, workers: Workers, resume: bool) -> None:
        if (writer := self.writer) is None:
            self._compute(workers)
            return
        with self._map_files.in_use(), writer.folder.held():
            writer.begin(self._file, resume)
            self._map_files.note_data()
            try:
                self._compute(workers)
            except KeyboardInterrupt:
                self._save(writer)
                raise
            writer.earlier.clear()
            self._save(writer)
            failed = (job for job in self.all_jobs if job.failure and not job.failure.is_final)
            writer.clear_up({job.fingerprint for job in failed})
            self.file_failures = writer.figures(self.result()) | writer.folder.failures

    def _compute(self, workers: Workers) -> None:
        """In waves: each has the entries whose starts are there."""
        waiting = dict(self.plan.entries)
        with self._map_files.in_use(), closing(workers), progress.measuring("") as meter:
            dispatcher = Dispatcher(workers, meter, self._publish)
            while waiting:
                wave = [name for name, entry in waiting.items() if not entry.needs & set(waiting)]
                jobs = [job for name in wave for job in self._jobs_of(waiting.pop(name))]
                dispatcher.do([job for job in jobs if not self._resumed(job)])
                for name in wave:
                    whole = [job for job in self.jobs[name] if job.is_whole and job.parent]
                    found = [(job.name, job.parent, q) for job in whole for q in job.items.values()]
                    self._repeats[name] = self.plan.entries[name].repeats(found)

    @property
    def all_jobs(self) -> list[Job]:
        return [job for listed in self.jobs.values() for job in listed]

    def result(self, with_repeats: bool = False) -> Result:
        jobs, notes = self.all_jobs, list[tuple[str, str]]()
        repeats = [] if with_repeats else [k for found in self._repeats.values() for k in found]
        items: dict[str, Any] = {name: item for job in jobs for name, item in job.items.items()}
        families = {job.name: tuple(job.items) for job in jobs if set(job.items) - {job.name}}
        for name, listed in self.jobs.items():
            families[name] = tuple(k for job in listed for k in job.items if k not in repeats)
            notes += [(job.name, note) for job in listed for note in job.notes]
            pairs = self._repeats.get(name, {}).items()
            notes += [
                (name, f"{later} is {first} again, and is left out") for later, first in pairs
            ]
        return Result(
            self.plan.title,
            {name: item for name, item in items.items() if name not in repeats},
            families,
            {job.name: job.parent for job in jobs if job.parent},
            {job.name: self._without_paths(job.failure.text) for job in jobs if job.failure},
            self.plan.text,
            self.plan.plots,
            tuple(notes),
            tuple(items[name] for name in repeats),
        )

    def _without_paths(self, text: str) -> str:
        """A result may be shared."""
        for file in (self._file, *self._map_files):
            text = text.replace(f"{file.parent}{os.sep}", "") if file.parent.name else text
        return text

    def _jobs_of(self, entry: Entry) -> list[Job]:
        """Those that have work to do. `self.jobs` also gets those that only have a message."""
        jobs = self.jobs[entry.name]
        try:
            found = {key: self._starts(entry, origin) for key, origin in entry.origins.items()}
        except (InputError, ComputationError) as error:
            jobs.append(Job(entry.name, entry, failure=Failure.of(error)))
            return []
        for key, origin in entry.origins.items():
            if note := origin.lack(self.result(True), [parent for _, parent, _ in found[key]]):
                jobs.append(Job(entry.name, entry, notes=[note]))
        for chosen in product(*(found[key] for key in entry.links if key in found)):
            suffixes, parents, starts = zip(*chosen, strict=True) if chosen else ((), (), ())
            # A parent that was cut short may give another start once it is whole.
            makers = {name: self._makers[name.casefold()] for name in parents}
            tags = [(job.is_whole, self._tag(job, job.items[k])) for k, job in makers.items()]
            for member in entry.members:
                name = entry.name + "".join(suffixes) + member.suffix
                jobs.append(job := Job(name, entry, parents[0] if parents else ""))
                try:
                    model = None if parents else entry.model_of.get(member.suffix)
                    job.fingerprint = fingerprint(name, entry, model, member.inputs, tags)
                    job.evidence = cache(partial(evidence, entry, model))
                    job.work = member.work(name, *starts)
                except Exception as error:
                    job.failure = Failure.of(error)
        return [job for job in jobs if job.fingerprint and not job.failure]

    def _starts(self, entry: Entry, origin: Origin) -> list[tuple[str, str, Start]]:
        """A repeat gives starts too, since its points are counted from another place."""
        result, parents = self.result(with_repeats=True), self.jobs[origin.entry]
        with entry.section.placing(origin.key):
            starts = origin.sources(result)
            if not any(job.items for job in parents):
                if origin.is_many and not any(job.failure for job in parents):
                    return []
                raise ComputationError(f"it starts from {origin}, which was not computed")
            if not starts and not result.family(origin.name):
                raise InputError(f"`{origin.key}` names {origin.name!r}, which did not arise.")
        return starts

    def _tag(self, job: Job, item: Item) -> str:
        return job.fingerprint + job.evidence(item) if self.writer else ""

    def _resumed(self, job: Job) -> bool:
        """Whether an earlier run has done it. If not, that run may have left some pieces."""
        if self.writer is None:
            return False
        items = self.writer.earlier_items(job.fingerprint, partial(self._tag, job))
        if not items:
            job.kept = self.writer.kept_pieces(job.fingerprint, job.evidence)
            return False
        job.items, job.is_whole = {item.name: item for item in items}, True
        job.notes = [note for name, note in self.writer.earlier_notes if name == job.name]
        self._makers |= dict.fromkeys(map(str.casefold, job.items), job)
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
            self._save(self.writer, self.writer.summaries_are_due(len(self._makers)))

    def _keep(self, job: Job, item: Item) -> None:
        if self._makers.setdefault(item.name.casefold(), job) is not job:
            error = InputError(f"The name {item.name!r} arises twice. Rename one of the tables.")
            job.failure = Failure.of(error)
            return
        try:
            if self.writer:
                self.writer.store(item, self._tag(job, item))
        except TypeError as error:
            job.failure = Failure(f"{item.name!r} cannot be written: {error}")
            return
        job.items[item.name] = item

    def _save(self, writer: Writer, with_summaries: bool = True) -> None:
        if with_summaries:
            jobs = self.all_jobs
            finished = {job.fingerprint: list(job.items) for job in jobs if job.is_whole}
            failed = (job for job in jobs if job.failure not in (None, INTERRUPTED))
            branches = [j.name for j in failed if j.entry.drawn_as == "branches" and not j.items]
            writer.summaries(self.result(), finished, branches)
        writer.tables()
