"""Commands for blind studies."""

from pathlib import Path

import click

from appliance.cli import options


@click.command()
@click.argument("path", metavar="KEY", type=options.PATH)
@options.json_option
def blind(path: Path, as_json: bool) -> None:
    """Make the key of a blind study. Name it in feedback.blind, and keep a copy."""
    from appliance.runtime.study import make_key

    make_key(path)
    options.print_result(as_json, {"key": path}, path)


@click.command()
@click.argument("folders", metavar="DIR...", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--key", type=options.PATH, metavar="FILE", help="The study's key. [default: where it was during the run]"
)
@options.json_option
def unblind(folders: tuple[Path, ...], key: Path | None, as_json: bool) -> None:
    """Say whether each recording had real or sham feedback."""
    from appliance.runtime import study

    conditions = {str(folder): study.unblind(folder, key) for folder in folders}
    text = "\n".join(f"{condition}  {folder}" for folder, condition in conditions.items())
    options.print_result(as_json, {"conditions": conditions}, text)
