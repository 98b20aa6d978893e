"""The command's entry point: its list of commands, and how failures reach the user."""

import codecs
import contextlib
import io
import logging
import os
import sys

import click

from appliance import __version__
from appliance.cli import (
    bench,
    control,
    erp,
    export,
    files,
    install,
    measure,
    measure_alpha,
    measure_bench,
    radio,
    report,
    run,
    sleep,
    study,
    unit,
    web,
)
from appliance.errors import InputError, RunError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pineal")
def pineal() -> None:
    """Pineal takes EEG from gel-free electrodes, plays its rhythms back as sound, and records it.

    Start with `pineal demo`. Not a medical device; run it on battery while it is worn.
    """


for module in (
    run,
    study,
    files,
    erp,
    sleep,
    export,
    report,
    bench,
    unit,
    control,
    install,
    measure,
    measure_alpha,
    measure_bench,
    radio,
    web,
):
    commands = [value for value in vars(module).values() if isinstance(value, click.Command)]
    groups = [command for command in commands if isinstance(command, click.Group)]
    for command in commands:
        if not any(command in group.commands.values() for group in groups):
            pineal.add_command(command)


class _Messages(logging.Handler):
    """Looks up standard error anew each time, because a live display takes it over."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.capitalize()}: "
        with contextlib.suppress(OSError):  # The terminal has gone, which is no reason to end a recording.
            print(prefix + record.getMessage(), file=sys.stderr)


def _print_anyway(error: UnicodeError) -> tuple[str | bytes, int]:
    """A path's stray bytes go out as they came, and a letter that the terminal lacks becomes `?`."""
    assert isinstance(error, UnicodeEncodeError)
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.replace_errors(error)


def main() -> None:
    codecs.register_error("print-anyway", _print_anyway)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="print-anyway")
    # The matrices are small, and a pool of threads would only compete with the loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for package in ("drivers", "appliance"):
        log = logging.getLogger(package)
        log.addHandler(_Messages())
        log.setLevel(logging.INFO)
    sys.exit(_exit_status(log))


def _exit_status(log: logging.Logger) -> int:
    try:
        return int(pineal.main(prog_name="pineal", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        log.error("%s%s", error.format_message(), _what_would_work(error))
        return 2
    except InputError as error:
        log.error("%s", error)
        return 2
    except (RunError, OSError) as error:
        log.error("%s", error)
        return 1
    except click.Abort:
        return 130


def _what_would_work(error: click.UsageError) -> str:
    if error.ctx is None:
        return ""
    command = error.ctx.command
    if isinstance(error, click.NoSuchOption):
        names = [max(p.opts, key=len) for p in command.get_params(error.ctx) if isinstance(p, click.Option)]
        return f"\nOptions of {error.ctx.command_path}: {', '.join(names)}."
    if isinstance(command, click.Group):
        return f"\nCommands: {', '.join(command.list_commands(error.ctx))}."
    return ""
