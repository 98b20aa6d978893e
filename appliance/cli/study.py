"""Commands for blind studies."""

import csv
import logging
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import click

from appliance.cli import options
from appliance.errors import InputError
from appliance.names import plain_code
from appliance.storage.manifest_schema import ALTERNATING_CUES

log = logging.getLogger(__name__)


class _Row(NamedTuple):
    participant: str | None
    condition: str
    blind: bool
    protocol: str | None
    start: str | None
    duration_s: float | None
    folder: str
    continues: str | None


@click.command()
@click.argument("path", metavar="KEY", type=options.PATH)
@click.option(
    "--balance",
    "block_size",
    type=int,
    default=0,
    metavar="N",
    help="Make the arms equal in each N participants, by the number that ends their code. Try 4.",
)
@options.json_option
def blind(path: Path, block_size: int, as_json: bool) -> None:
    """Make the key of a blind study. Name it in feedback.blind, and keep a copy."""
    from appliance.runtime.study import make_key

    make_key(path, block_size)
    options.print_result(as_json, {"key": path}, path)


@click.command()
@click.argument("folders", metavar="DIR...", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--key", type=options.PATH, metavar="FILE", help="The study's key. [default: where it was during the run]"
)
@options.output_option("FILE.csv", "Also write a table, with the participants.", required=False)
@options.json_option
def unblind(folders: tuple[Path, ...], key: Path | None, output: Path | None, as_json: bool) -> int:
    """Say whether each recording was real or a sham."""
    if output:
        _check_output(output, folders)
    rows, errors = [], []
    for folder in dict.fromkeys(folders):
        try:
            if row := _read_row(folder, key):
                rows.append(row)
            else:
                log.warning(
                    "%s is not the folder of a feedback recording or a cued night, so it is left out.",
                    folder,
                )
        except InputError as error:
            errors.append(str(error))
    for text in dict.fromkeys(errors):
        log.error("%s", text)
    if not (rows or errors):
        raise InputError("There is nothing to unblind. Name the recordings' own folders, as study/*.")
    if rows:
        if output:
            _write_table(output, rows)
        conditions = {row.folder: row.condition for row in rows}
        result = {"conditions": conditions, "recordings": [row._asdict() for row in rows]}
        options.print_result(as_json, result, "\n".join(f"{row.condition}  {row.folder}" for row in rows))
        _sum_up(rows, has_table=as_json or output is not None)
    return 2 if errors else 0


def _check_output(output: Path, folders: tuple[Path, ...]) -> None:
    """With `-o study/*` or a slip for `--key`, the table would replace what cannot be made again."""
    if output.suffix.lower() != ".csv":
        raise InputError(f"The table's name must end in .csv, which {output} does not.")
    for folder in filter(Path.is_dir, folders):
        options.check_distinct(folder, output)


def _read_row(folder: Path, key: Path | None) -> _Row | None:
    """None for what is plainly no feedback recording. A damaged one is an error."""
    from appliance.runtime import study
    from appliance.storage import manifest

    try:
        about = manifest.load(folder)
    except (OSError, ValueError) as error:
        if not folder.exists():
            raise InputError(f"There is no {folder}.") from None
        if isinstance(error, FileNotFoundError | NotADirectoryError) and not any(
            folder.glob("recording*.bdf")
        ):
            return None
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"Cannot read {folder / manifest.NAME}: {cause}. Restore it.") from None
    if not (told := about.feedback or about.cues) and about.config.run.mode not in ("feedback", None):
        return None
    condition = study.unblind(folder, key)
    assert told
    return _Row(
        about.config.feedback.participant or None,
        condition,
        told.is_blind,
        told.protocol,
        about.start.isoformat(timespec="seconds") if about.start else None,
        about.duration_s and round(about.duration_s, 1),
        str(folder),
        about.continues,
    )


def _write_table(path: Path, rows: list[_Row]) -> None:
    from appliance.storage.bands_csv import as_text
    from appliance.storage.output import replacing

    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        # Text is always quoted, or a spreadsheet that splits at semicolons could find a formula inside it.
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_Row._fields)
        writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _sum_up(rows: list[_Row], *, has_table: bool) -> None:
    """Count the blind participants, and warn of any who may be one person twice."""
    people: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for row in rows:
        if row.blind and row.participant and row.protocol not in ALTERNATING_CUES.values():
            people[plain_code(row.participant)].add((row.participant, row.condition))
    for seen in people.values():
        if len(seen) > 1:
            listed = " and ".join(f"{code!r} ({condition})" for code, condition in sorted(seen))
            log.warning("%s may be one person. Check before you compare the arms.", listed)
    if people:
        arms = Counter(arm for seen in people.values() for arm in {condition for _, condition in seen})
        hint = "" if has_table else " For a table of them, add -o FILE.csv."
        log.info("Blind participants: %d real, %d sham.%s", arms["real"], arms["sham"], hint)
