"""What each command does. Each takes the parsed arguments and returns the exit status."""

from __future__ import annotations

import errno
import inspect
import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

from continuation.branch import Branch
from continuation.console import BAD_INPUT, DONE, FAILED, INTERRUPTED, complain, reader_may_leave
from continuation.maps import sources
from continuation.maps.base import Map
from continuation.maps.files import MapFiles
from continuation.output.display import showing
from continuation.output.folder import Folder
from continuation.output.report import plain, report
from continuation.output.store import load
from continuation.output.writer import Writer
from continuation.runfile import checking
from continuation.runfile.cluster import on_dask
from continuation.runfile.plan import read_plan
from continuation.runfile.plots import checked_figure_name
from continuation.runfile.reading import parse_overrides, parse_toml, read_text
from continuation.runfile.runner import Runner, workers_for
from continuation.support import registry
from continuation.support.errors import InputError, printable, suggestion

_MOST_FILES_LISTED = 24


def run(arguments: Namespace) -> int:
    with showing(f"reading {arguments.file}"):
        overrides = parse_overrides(arguments.set)
        runner = Runner(Path(arguments.file), arguments.out or None, overrides, is_watched=True)
    assert runner.writer is not None
    stopped = DONE
    try:
        local = nullcontext(workers_for(arguments.jobs))
        cluster = on_dask(arguments.scheduler) if arguments.scheduler else None
        with showing(arguments.file), cluster or local as workers:
            runner.carry_out(workers, arguments.resume)
    except KeyboardInterrupt:
        complain("interrupted", "what was finished is kept; --resume goes on from there")
        stopped = INTERRUPTED
    except OSError as error:
        if arguments.debug:
            raise
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        complain(
            "error",
            f"writing {error.filename2 or error.filename or runner.writer.folder.path} failed: "
            f"{error.strerror or error}. The files there are whole. "
            f"{'Make room' if is_full else 'Mend that'}, or choose another --out, and go on with "
            "--resume.",
        )
        stopped = FAILED
    for damage in runner.writer.damage:
        complain("warning", f"not resumed: {damage}")
    with reader_may_leave():
        print(*map(printable, report(runner.result())), sep="\n")
        pieces = [
            f"{job.reused_pieces} piece{'s' * (job.reused_pieces > 1)} of {job.name}"
            for job in runner.all_jobs
            if job.reused_pieces
        ]
        if runner.reused or pieces:
            print(f"\nNot computed again: {', '.join([*runner.reused, *pieces])}")
        _list_files(runner.writer.folder)
    status = max(_complaints(runner, arguments.debug), default=DONE)
    return stopped or status


def _complaints(runner: Runner, debug: bool) -> Iterator[int]:
    """Print each failure, and give the status that it calls for."""
    for job in runner.all_jobs:
        if job.unkept and not job.is_whole:
            complain("warning", f"{job.name}: its finished pieces are not kept, since {job.unkept}")
        if (failure := job.failure) and failure.kind is not KeyboardInterrupt:
            trace = f"\n{failure.trace}" if debug else ""
            complain("error", f"{job.name}: {failure.text}{trace}")
            yield BAD_INPUT if failure.kind is InputError else FAILED
        for branch in (item for item in job.items.values() if isinstance(item, Branch)):
            causes = dict.fromkeys(end.detail for end in branch.ends if end.reason == "failure")
            for cause in (cause for cause in causes if not failure or cause != failure.text):
                complain("error", f"{branch.name}: {cause}")
                yield FAILED
    for file, cause in runner.file_failures.items():
        complain("error", f"{file}: {cause}")
        yield FAILED


def _list_files(folder: Folder) -> None:
    for moved in folder.moved:
        complain(
            "warning", f"a file that this tool did not write was in the way, and is now {moved}"
        )
    names = sorted(
        (n for n in folder.written if not n.startswith("store/")), key=lambda n: ("/" in n, n)
    )
    if names:
        print(f"\nWritten to {folder.path}:", *names[:_MOST_FILES_LISTED], sep="\n  ")
    if len(names) > _MOST_FILES_LISTED:
        print(f"  and {len(names) - _MOST_FILES_LISTED} more")


def check(arguments: Namespace) -> int:
    with showing(f"checking {arguments.file}"), MapFiles().in_use():
        plan = read_plan(Path(arguments.file), parse_overrides(arguments.set))
        findings = list(checking.findings(plan))
    passed = all(finding.passed for finding in findings)
    verdict = f"is valid: {', '.join(plan.entries)}" if passed else "reads well, but its map fails:"
    print(arguments.file, verdict)
    for name, finding, _ in findings:
        print(printable(f"  {name}: {finding}"))
    return DONE if passed else FAILED


def maps(arguments: Namespace) -> int:
    for name, source in registry.load_all(registry.MAPS).items():
        try:
            known = sources.option_parameters(source)
        except (TypeError, ValueError):
            complain("warning", f"The plugin {name!r} is broken: it is no f(x, p), and no map.")
            continue
        options = [
            key if o.default is o.empty or o.default is None else f"{key} = {o.default!r}"
            for key, o in known.items()
        ]
        parameters = getattr(source, "parameters", None)
        documented = source.__doc__ if source.__doc__ != Map.__doc__ else ""
        print(name)
        print(f"  {inspect.cleandoc(documented or '').partition(chr(10))[0]}".rstrip())
        print(f"  options: {', '.join(options) or 'none'}")
        listed = ", ".join(parameters) if isinstance(parameters, Sequence) else "those that it uses"
        print(f"  parameters: {listed}")
    return DONE


def _shipped() -> dict[str, Path]:
    """A wheel holds the run files inside the package; a checkout holds them beside it."""
    package = Path(__file__).parents[1]
    folder = package / "runs" if (package / "runs").is_dir() else package.parent / "runs"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def catalogue() -> dict[str, dict[str, str]]:
    """The shipped files' titles, by `field` and name. Few variables come first, then few words."""
    files = {name: parse_toml(read_text(file), name) for name, file in _shipped().items()}
    fields: dict[str, dict[str, str]] = {}

    def size(name: str) -> tuple[int, int]:
        tables = {**files[name], "title": "", "plot": ""}
        return len(tables.get("map", {}).get("state", ())), len(repr(tables))

    for name in sorted(files, key=size):
        fields.setdefault(files[name]["field"], {})[name] = files[name]["title"]
    return dict(sorted(fields.items()))


def new(arguments: Namespace) -> int:
    shipped = _shipped()
    if arguments.name is None:
        width = max(map(len, shipped))
        for field, titles in catalogue().items():
            rows = [f"  {name:{width}}   {plain(title)}" for name, title in titles.items()]
            print(field, *rows, "", sep="\n")
        print("`continuation new NAME` copies one into this folder.")
        return DONE
    name = arguments.name.removesuffix(".toml")
    if name not in shipped:
        raise InputError(f"No run file is named {name!r}. {suggestion(name, shipped)}")
    copy = Path(shipped[name].name)
    try:
        with copy.open("xb") as target:
            target.write(shipped[name].read_bytes())
    except FileExistsError as error:
        raise InputError(
            f"{copy} is already here, and was left as it is. Move it first."
        ) from error
    print(f"Wrote {copy}. Carry it out with: continuation run {copy}")
    return DONE


def plot(arguments: Namespace) -> int:
    from continuation.plotting.figure import diagram_of

    with showing(f"reading {arguments.folder}"):
        result, plots = load(arguments.folder), []
    if arguments.x or arguments.y or arguments.branches or arguments.file:
        panel = {"x": arguments.x, "y": arguments.y}
        names = " ".join(arguments.branches or ()).replace(",", " ").split()
        for name in names:
            if not result.family(name):
                raise InputError(f"Nothing is named {name!r}. {suggestion(name, result.items)}")
            panel["branches"] = names
        x, y = (re.sub(r"\W", "", name) for name in diagram_of(result, panel).axes())
        plots.append({"file": arguments.file or f"{y}_vs_{x}.png", "panels": [panel]})
    for figure in plots or result.plots:
        checked_figure_name(str(figure["file"]), "The figure")
    writer = Writer(Folder(Path(arguments.folder)))
    with writer.folder.held(), showing("drawing"):
        failures = writer.figures(result, plots) | writer.folder.failures
    _list_files(writer.folder)
    for file, cause in failures.items():
        complain("error", f"{file}: {cause}")
    return FAILED if failures else DONE


def show(arguments: Namespace) -> int:
    from continuation.plotting import explorer

    _use_backend(arguments.backend)
    explorer.show(load(arguments.folder), arguments.x, arguments.y)
    return DONE


def _use_backend(name: str) -> None:
    """The one that MPLBACKEND names, unless it is a notebook's or cannot be loaded."""
    from matplotlib import pyplot

    if name and not re.search("inline|ipympl|widget|nbagg|notebook", name, re.IGNORECASE):
        try:
            pyplot.switch_backend(name)
        except Exception as error:
            complain("warning", f"MPLBACKEND={name} is ignored: {error}")
