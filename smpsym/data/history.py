"""`History`: what was seen of a process."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from smpsym.curves.times import checked_times
from smpsym.data.empirical.rows import EstimatedRow
from smpsym.data.empirical.smoothing import Smoother
from smpsym.data.intervals import Interval
from smpsym.data.level_crossings import stays_of_signal
from smpsym.data.records.labels import Renaming
from smpsym.data.records.options import Options
from smpsym.data.records.reading import read
from smpsym.data.records.sources.decoding import File
from smpsym.data.records.sources.files import opened
from smpsym.data.records.sources.frames import table_of_frame
from smpsym.data.records.writing import columns_of, csv_of
from smpsym.data.stay import Stay, by_position, stays_of_list
from smpsym.data.stays import Stays
from smpsym.data.summaries.measures import PathMeasures
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError, listing
from smpsym.files import write_file
from smpsym.kernels.states import StateIndex, States
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


@stored("History")
class History(PathMeasures):
    """Observed stays, in the order given. Like a list it has a length, positions and slices, and joins with ``+``.

    Examples
    --------
    >>> import smpsym as sm
    >>> history = sm.History([sm.Stay("up", "down", 120), sm.Stay("down", "up", 4), sm.Stay("up", None, 75)])
    >>> history
    <History of 3 stays (1 censored) in 'up' and 'down'>
    >>> history[1].duration
    4.0
    """

    _stays: Stays

    def __init__(self, stays: Iterable[Stay]) -> None:
        self._stays = stays_of_list(stays)
        self._stays.check(by_position)

    @classmethod
    def _from_arrays(
        cls,
        states: Sequence[Hashable],
        sources: ArrayLike,
        targets: ArrayLike,
        durations: ArrayLike,
        *,
        entries: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        subject_labels: tuple[Hashable, ...] | range = (None,),
        starts: ArrayLike | None = None,
    ) -> Self:
        """Return a history from columns as `Stays` describes them, with no loop over the rows."""
        count = np.size(sources)
        stays = Stays(
            tuple(states),
            np.asarray(sources, np.int32),
            np.asarray(targets, np.int32),
            np.asarray(durations, float),
            np.zeros(count) if entries is None else np.asarray(entries, float),
            np.zeros(count, np.int32) if subjects is None else np.asarray(subjects, np.int32),
            subject_labels,
            None if starts is None else np.asarray(starts, float),
        )
        stays.check(by_position)
        return cls._of(stays)

    @classmethod
    def _of(cls, stays: Stays) -> Self:
        history = cls.__new__(cls)
        history._stays = stays
        return history

    @staticmethod
    def read_csv(
        file: File,
        *,
        columns: Mapping[str, Hashable | None] | None = None,
        layout: str | None = None,
        same_state: str | None = None,
        until: Any = None,
        unit: str | None = None,
        dates: str | None = None,
        decimal: str | None = None,
        labels: str | None = None,
        encoding: str | None = None,
        since: Any = None,
        fleet: int | Iterable[Hashable] | None = None,
        states: Renaming | None = None,
        overlaps: str | None = None,
        bad_rows: str | None = None,
        sheet: str | None = None,
    ) -> History:
        """Return the history in a text file, which may be compressed, or in an .xlsx workbook; a path or an open file.

        The separator, the header and the layout are found from the file. An option is needed only where it
        leaves doubt, and the message then names the option. One error lists all problems, with their lines.

        Parameters
        ----------
        columns
            Headers by role, where they are not the usual ones; None says that no column has the role. Stays have
            "subject", "source", "target", "duration", "entry", "event" or "censored", "start", "stop" and "count".
            A log has "subject", "time" and "state", and perhaps the state left as "source". Outages have "subject",
            "start", "stop" or "duration", and their state as "source". Events have "subject", "time", "event"
            and "source".
        layout
            "stays" (a row for each), "log" (a row for each time-stamped state), "outages" (a row for each
            stop, with the subject up in between), "events" (a row for each start and each end of a fault) or
            "at-risk" (a row for each move that could have ended a stay).
        same_state
            What a target equal to its source means: "move" or "censored".
        until
            When watching ended, for stays with no stop and for a log, which else ends at each subject's last row.
            One time, or a dict by subject.
        unit
            For times between dates: "seconds", "minutes", "hours", "days" (the default), "weeks" or "years".
        dates
            "day-first" or "month-first".
        decimal
            The decimal mark, "." or ",".
        labels
            "exact" keeps labels apart that differ only in letter case.
        encoding
            The code page of a file that is not Unicode, such as "cp1251".
        since
            When watching began: one time, or a dict by subject. Subjects of outages or events are up then, unless a
            row says otherwise. A stay that was under way gets an entry.
        fleet
            The names or the number of all subjects of outages or events, with those that have no row.
        states
            A dict or a function from the table's codes to states. An outage that becomes "up" is dropped, and a
            target that becomes None is censored.
        overlaps
            "join" makes one outage of those that overlap, in the first one's state. A warning counts them.
        bad_rows
            "skip" leaves out the rows that cannot be read. A warning lists them.
        sheet
            The name of a workbook's sheet, if several hold records.

        Examples
        --------
        >>> import io, smpsym as sm
        >>> log = io.StringIO("Date;State\\n30.01.2024;up\\n09.02.2024;down\\n11.02.2024;up")
        >>> [(stay.source, stay.duration) for stay in sm.History.read_csv(log, until="01.03.2024")]
        [('up', 10.0), ('down', 2.0), ('up', 19.0)]
        """
        columns = {} if columns is None else columns
        options = Options(
            columns, layout, same_state, until, unit, dates, decimal, labels, since, fleet, states, overlaps, bad_rows
        )
        return History._of(read(opened(file, encoding, sheet, options), options).stays)

    @staticmethod
    def from_frame(
        frame: Any,
        *,
        columns: Mapping[str, Hashable | None] | None = None,
        layout: str | None = None,
        same_state: str | None = None,
        until: Any = None,
        unit: str | None = None,
        dates: str | None = None,
        decimal: str | None = None,
        labels: str | None = None,
        since: Any = None,
        fleet: int | Iterable[Hashable] | None = None,
        states: Renaming | None = None,
        overlaps: str | None = None,
        bad_rows: str | None = None,
    ) -> History:
        """Return the history in a data frame or a dict of columns, with the layouts and options of `read_csv`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.History.from_frame({"time": [34, 28, 40], "event": [1, 1, 0], "entry": [30, 0, 12]})
        <History of 3 stays (1 censored) in 'up' and 'failed'>
        """
        columns = {} if columns is None else columns
        options = Options(
            columns, layout, same_state, until, unit, dates, decimal, labels, since, fleet, states, overlaps, bad_rows
        )
        return History._of(read(partial(table_of_frame, frame), options).stays)

    @staticmethod
    def from_signal(
        times: ArrayLike,
        values: ArrayLike,
        levels: ArrayLike,
        *,
        states: Iterable[Hashable] | None = None,
        interpolate: bool = True,
    ) -> History:
        """Return the stays of a sampled signal in the ranges between rising `levels`.

        The states, by default 0, 1, ..., run from below the first level to the last level and above. The signal
        is a straight line between samples, or with ``interpolate=False`` holds each value until the next.
        The first stay is taken to begin at the first sample, and the last is censored.

        Examples
        --------
        >>> import smpsym as sm
        >>> history = sm.History.from_signal([0, 4, 8], [0, 100, 50], [75], states=["low", "high"])
        >>> [(stay.source, stay.duration) for stay in history]
        [('low', 3.0), ('high', 3.0), ('low', 2.0)]
        """
        return History._of(stays_of_signal(times, values, levels, states, interpolate))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each stay, which `read_csv` reads back exactly. The file is replaced whole or not at all.

        A label that a spreadsheet would run, or that would read back as another, is put in single quotes.

        Examples
        --------
        >>> import pathlib, tempfile, smpsym as sm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sm.History([sm.Stay("=up", 0, 2.5)]).to_csv(f"{folder}/stays.csv")
        ...     print(pathlib.Path(folder, "stays.csv").read_text(), end="")
        source,target,duration,event
        '=up',0,2.5,1
        """
        write_file(path, csv_of(self._stays))

    def to_frame(self) -> Any:
        """Return a pandas data frame with a row for each stay. It needs pandas to be installed.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.History([sm.Stay("up", "down", 2.5)]).to_frame()
          source target  duration  event
        0     up   down       2.5      1
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas. Install it, or use to_csv.") from None
        return pandas.DataFrame(columns_of(self._stays), copy=True)

    def band(self, source: Hashable, target: Hashable | None, times: ArrayLike, *, level: float = 0.95) -> Interval:
        """Return the empirical kernel's entry Q(t) for a move, with normal confidence limits at each time.

        For n complete stays the variance is Q*(1 - Q)/n; with censoring it is Aalen and Johansen's. A target of
        None stands for any move.

        Examples
        --------
        >>> import smpsym as sm
        >>> history = sm.History([sm.Stay("up", "worn", 3)] * 80 + [sm.Stay("up", "down", 1)] * 20)
        >>> history.band("up", "down", [0.5, 2]).high.round(4)
        array([0.    , 0.2784])
        """
        row, move = self._move(source, target)
        row.warn_of_doubts(of_the_tail=False)
        return row.band(move, checked_times(times), level)

    def density(
        self,
        source: Hashable,
        target: Hashable | None,
        times: ArrayLike,
        *,
        method: str = "gaussian",
        bandwidth: float | None = None,
        order: int = 4,
    ) -> Floats | float:
        """Return at some times the smoothed density of the stays that end with a move; with None, of all stays.

        The "gaussian" kernel has by default the bandwidth 1.06*sd*n**(-1/5). Ciesielski's "spline" of degree
        `order` - 1 has by default knots sd*sqrt(6/(order*(n - 1))) apart. Either may have mass before time 0.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.History([sm.Stay("up", "down", 7)]).density("up", "down", 7, bandwidth=1), 6)
        0.398942
        """
        row, move = self._move(source, target)
        row.warn_of_doubts()
        cells = Smoother(method, bandwidth, order).density(row.sample(move), folded=False)
        try:
            values = np.where(np.isnan(at := np.asarray(times, float)), np.nan, cells.density.values(at))
        except (TypeError, ValueError):
            raise DataError(f"The times must be a number or an array of numbers, not {times!r:.60}.") from None
        return values if values.ndim else float(values)

    def _move(self, source: Hashable, target: Hashable | None) -> tuple[EstimatedRow, int | None]:
        index = StateIndex(self.states)
        row = EstimatedRow(self._stays, index.one(source, "The source"))
        row.require_moves()
        return row, None if target is None else index.one(target, "The target")

    @property
    def states(self) -> States:
        """The states, in the order in which they first appear.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.History([sm.Stay("up", "down", 120)]).states
        ['up', 'down']
        """
        return States(self._stays.states)

    def __len__(self) -> int:
        return len(self._stays)

    @overload
    def __getitem__(self, position: int) -> Stay: ...
    @overload
    def __getitem__(self, position: slice) -> History: ...
    def __getitem__(self, position: int | slice) -> Stay | History:
        stays = self._stays
        if isinstance(position, slice):
            return History._of(stays.taken(np.arange(len(stays))[position]).without_unseen_states())
        if not isinstance(position, Integral):
            raise TypeError(f"A history is indexed by position, not by {position!r}. For columns, use to_frame().")
        target = stays.targets[position]
        return Stay(
            stays.states[stays.sources[position]],
            None if target == CENSORED else stays.states[target],
            float(stays.durations[position]),
            float(stays.entries[position]),
            stays.subject_labels[stays.subjects[position]],
        )

    def __iter__(self) -> Iterator[Stay]:
        return map(self.__getitem__, range(len(self)))

    def __add__(self, other: History) -> History:
        return History._of(self._stays.followed_by(other._stays)) if isinstance(other, History) else NotImplemented

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self._stays.same_as(other._stays)

    def __hash__(self) -> int:
        return hash(len(self))

    def __repr__(self) -> str:
        censored = np.count_nonzero(self._stays.targets == CENSORED)
        return f"<History of {len(self):,} stays ({censored:,} censored) in {listing(self._stays.states)}>"
