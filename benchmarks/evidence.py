"""Running a benchmark in a folder that is kept if it fails."""

import json
import shutil
from pathlib import Path
from tempfile import mkdtemp

import click


def run_and_judge(name, run):
    """Prints the figures of ``run(folder)``, and exits with 1 if any of its failures is true."""
    folder, failed = Path(mkdtemp(prefix=f"magwatch-{name}-")), True
    try:
        figures = run(folder)
        text = json.dumps(figures, indent=2)
        (folder / "figures.json").write_text(text)
        click.echo(text)
        failed = any(figures["failures"].values())
    finally:
        if failed:
            click.echo(f"The logs, messages, journal and recordings are in {folder}", err=True)
        else:
            shutil.rmtree(folder)
    raise SystemExit(failed)


def keep_log(folder, service):
    """Adds the log of the service's latest start to those of the earlier ones."""
    with (folder / "service.log").open("a") as log:
        log.writelines(f"{line}\n" for line in service.log)


def keep_messages(folder, subscriber):
    lines = (f"{topic} {payload}\n" for topic, payload in subscriber.messages)
    (folder / "messages.txt").write_text("".join(lines))
