"""Survey the files, then process the passes: a platform's microwave in turn, the rest at once."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from daemon.batch.archive import cache_key, result_cache
from daemon.batch.archive.dask_cluster import Awaited, Task, Workers
from daemon.batch.archive.file_index import Survey, survey
from daemon.batch.archive.initial_state import States
from daemon.batch.archive.partition import PassWindow, passes_of
from daemon.batch.archive.pass_task import Job, Result, work
from daemon.batch.archive.result_cache import Entry, Refusal, Stamp
from daemon.batch.archive.stale_outputs import StaleOutputs
from daemon.batch.summary import Summary
from daemon.config import Config
from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.formats.products import temp_files
from daemon.formats.products.summary import ProductSummary
from daemon.formats.products.writers import Format
from daemon.ingest.source import Source, sources_of
from daemon.times import iso_time

_DIED = "its worker died on every try; is there memory enough?"


@dataclass
class ArchiveSummary(Summary):
    passes: int = 0
    skipped: int = 0  # of those, done by an earlier run


def process(
    paths: Sequence[Path],
    out: Path,
    format: Format,
    config: Config,
    state_dir: Path | None,
    forecasts: Forecasts,
    report: Callable[[Rejected], None],
    where: int | str,
    progress: Callable[[str], None] = lambda _: None,
) -> ArchiveSummary:
    """As `batch.process.process`, on so many local workers, or at this scheduler's address."""
    with ExitStack() as resources:
        states = resources.enter_context(closing(States(state_dir)))
        (out / result_cache.FOLDER).mkdir(parents=True, exist_ok=True)
        for folder in (out, out / result_cache.FOLDER):
            resources.callback(temp_files.sweep, folder)  # of the workers that die
        workers = resources.enter_context(closing(Workers(where, config.log)))
        archive = _Archive(paths, out, format, config, forecasts, report, workers)
        archive.process(archive.passes(), states, progress)
        states.commit()
    return archive.summary


class _Archive:
    def __init__(
        self,
        paths: Sequence[Path],
        out: Path,
        format: Format,
        config: Config,
        forecasts: Forecasts,
        report: Callable[[Rejected], None],
        workers: Workers,
    ) -> None:
        self._sources = sources_of(paths, excluded=[out])
        self._files = [Stamp.of(one.path) for one in self._sources]
        self._given = {str(one.path.absolute()): str(one.path) for one in self._sources}
        self._out, self._out_as_given, self._format = out.absolute(), out, format
        self._stale = StaleOutputs(self._out, format)
        self._config = config.model_copy(update={"broker": None})  # workers get no password
        self._forecasts, self._report, self._workers = forecasts, report, workers
        self._readable: set[Path] = set()
        self._unread = Counter[Refusal]()
        self.summary = ArchiveSummary()

    def passes(self) -> list[PassWindow]:
        surveys = self._workers.in_order(map(self._survey, self._files, self._sources))
        stretches = []
        for file, (found, _) in zip(self._files, surveys, strict=True):
            found = found or Survey(
                [], [Refusal(Cause.INTERNAL_ERROR, _DIED, str(file.path))], False
            )
            stretches.append(found.stretches)
            self._unread.update(found.refusals)
            self._refuse(found.refusals)
            if found.lasting:
                self._readable.add(file.path)
        return passes_of(self._files, stretches)

    def process(
        self, passes: list[PassWindow], states: States, progress: Callable[[str], None]
    ) -> None:
        entries: list[Entry] = []
        outdated, needed = set[Entry](), set[Entry]()

        def starts() -> Iterator[Awaited[Result]]:
            """A microwave pass waits for its platform's last one, as it starts from that bias."""
            before: dict[str, Awaited[Result]] = {}
            for one in passes:
                learns = one.chain == cache_key.MICROWAVE
                if learns and one.platform in before and (result := before[one.platform]()[0]):
                    states.learn(result)
                job = self._job(one, states)
                entries.append(self._stale.entry(one, self._key(job)))
                if job.seen:  # the products of those scans are in the earlier files alone
                    needed.update(self._stale.overlapping(job.of))
                task = Task(entries[-1], partial(work, job, self._config, self._out, self._format))
                begun = self._workers.begin(Result, task, self._stale.holds)
                if learns:
                    before[one.platform] = begun
                yield begun

        results = self._workers.in_order(starts())
        for one, (result, skipped) in zip(passes, results, strict=True):
            self.summary.passes += 1
            progress(f"{self.summary.passes} of {len(passes)} passes processed")
            self.summary.skipped += skipped
            (outdated if result and result.lasting else needed).update(self._stale.overlapping(one))
            if result:
                self._count(result)
                states.keep(result)
            else:
                label = f"the {one.chain} pass of {one.platform} from {iso_time(one.start)}"
                self._refuse([Refusal(Cause.INTERNAL_ERROR, _DIED, label)])
        kept = {path.name for path in self.summary.files}
        for entry in outdated - needed - set(entries):
            self._stale.forget(entry, self._readable, kept)

    def _job(self, one: PassWindow, states: States) -> Job:
        forecasts = [Stamp.of(path) for path in self._forecasts.files_near(*one.context)]
        return Job(one, forecasts, states.seen(one), states.records(one))

    def _key(self, job: Job) -> str:
        settings = cache_key.settings(self._config, job.of.chain)
        return result_cache.digest(job, cache_key.software(), settings)

    def _survey(self, file: Stamp, source: Source) -> Awaited[Survey]:
        arguments = file, self._config.known_platforms, source.named
        path = self._out / result_cache.FOLDER / f"survey_{result_cache.digest(file.path)}"
        entry = Entry(path, result_cache.digest(cache_key.software(), arguments))
        return self._workers.begin(Survey, Task(entry, partial(survey, *arguments)))

    def _count(self, result: Result) -> None:
        self.summary.scans += result.scans
        self.summary.repeats += result.repeats
        self.summary.on_climatology += result.on_climatology
        self.summary.files += [self._out_as_given / name for name in result.files]
        for name, text in result.products.items():
            self.summary.merge(name, ProductSummary.from_json(text))
        fresh = Counter(result.unread) - self._unread  # an image's are in no file's survey
        self._unread += fresh
        self._refuse([*fresh.elements(), *result.refusals])

    def _refuse(self, refusals: list[Refusal]) -> None:
        for cause, reason, subject in refusals:
            path, colon, rest = subject.partition(": ")
            self.summary.rejected += 1
            self._report(Rejected(cause, reason, self._given.get(path, path) + colon + rest))
