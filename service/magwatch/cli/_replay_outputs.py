"""Where the results of ``replay`` go."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from magwatch.export import EXPORTS
from magwatch.messages import Alarm
from magwatch.replay.summary import Summary, headline
from magwatch.settings import DetectorSettings
from magwatch_adapters.errors import InputError

if TYPE_CHECKING:
    from magwatch.cli._replay_survey import SurveyOutputs
    from magwatch.lab.replay_plot import ReplayPlot

SURVEY_FLAGS = ("contacts", "coverage", "report")


class Outputs:
    """Standard output as the alarms come, and the files, by their flags, at the end.

    Whatever would stop a file from being written is found now, before a long run is wasted.
    """

    def __init__(self, files: Mapping[str, Path], inputs: Iterable[Path]) -> None:
        self._files = files
        taken = {os.path.realpath(path) for path in inputs}
        for flag, path in files.items():
            with _writing(path):
                if os.path.realpath(path) in taken and not path.is_char_device():
                    raise InputError(f"{path}: --{flag} would overwrite another file of this run")
                _try_writing(path)
            taken.add(os.path.realpath(path))
        self.plot = _new_plot() if "plot" in files else None
        self.survey: SurveyOutputs | None = None
        self._exports = files.keys() & EXPORTS
        self._spool = tempfile.SpooledTemporaryFile(1 << 20, "w+", encoding="utf-8")  # noqa: SIM115
        self._heard = True

    @property
    def wanted(self) -> bool:
        """Whether any result can still reach anybody."""
        return self._heard or bool(self._files)

    def begin(self, name: str, settings: DetectorSettings, position_error_m: float) -> None:
        """Called before each recording. The first one's settings stand for all."""
        files = {flag: path for flag, path in self._files.items() if flag in SURVEY_FLAGS}
        if files and not self.survey:
            from magwatch.cli._replay_survey import SurveyOutputs

            self.survey = SurveyOutputs(files, name, settings, position_error_m)

    def add(self, alarm: Alarm) -> None:
        line = alarm.model_dump_json() + "\n"
        if self._exports:
            with _writing(Path(tempfile.gettempdir())):
                self._spool.write(line)
        if self.plot:
            self.plot.add_alarm(alarm)
        if self._heard:
            self._print(line)

    def finish(self, summary: Summary) -> None:
        for flag, path in self._files.items():
            with _writing(path):
                self._write(flag, path, summary)

    def close(self) -> None:
        self._spool.close()

    def _write(self, flag: str, path: Path, summary: Summary) -> None:
        if flag == "summary":
            path.write_text(summary.model_dump_json(indent=2) + "\n", encoding="utf-8")
        elif flag in self._exports:
            self._spool.seek(0)
            with path.open("w", encoding="utf-8", newline="") as file:
                file.writelines(EXPORTS[flag](map(Alarm.model_validate_json, self._spool)))
        elif flag in SURVEY_FLAGS and self.survey:
            with path.open("w", encoding="utf-8", newline="") as file:
                file.writelines(self.survey.text(flag))
        elif self.plot and summary.start and summary.end:
            span_s = summary.start.timestamp(), summary.end.timestamp()
            self.plot.save(path, headline(summary), summary.unit, *span_s)

    def _print(self, line: str) -> None:
        try:
            click.echo(line.encode(), nl=False)
        except OSError as error:
            self._heard = False
            # Python would try the same bytes again on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                raise InputError(f"standard output: {error.strerror}") from None


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _try_writing(path: Path) -> None:
    """Leaves the place as it was."""
    if not path.exists():
        path.touch()
        path.resolve().unlink()
    elif not path.is_fifo():
        path.open("ab").close()


def _new_plot() -> "ReplayPlot":
    try:
        from magwatch.lab.replay_plot import ReplayPlot
    except ImportError:
        raise InputError("--plot needs matplotlib: pip install 'magwatch[plot]'") from None
    return ReplayPlot()
