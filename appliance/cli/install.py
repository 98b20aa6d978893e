"""Commands that turn a system into the appliance, and back."""

from pathlib import Path
from typing import get_args

import click

from appliance.cli import options
from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.schema import SensorName
from appliance.install import places

_root_option = click.option(
    "--root", type=options.PATH, default="/", metavar="DIR", help="Work on another tree, such as a card's."
)


@click.command()
@_root_option
@click.option(
    "--source",
    type=click.Choice([*CONVERTERS, "radio"]),
    help=f"The converter, or radio for a base. [default: {DEFAULT_CONVERTER}]",
)
@click.option("--sensor", type=click.Choice(get_args(SensorName)), help="The front end. [default: direct]")
@click.option("--simulate-hardware", is_flag=True, default=None, help="Run the real drivers on chip models.")
def install(root: Path, **run: object) -> None:
    """Set up the user, overlays, config and units. Safe to repeat: it keeps your config and recordings."""
    from appliance.install import steps
    from appliance.install.tree import Tree

    tree = Tree(root)
    needs_reboot = steps.install(tree, {f"run.{key}": value for key, value in run.items()})
    click.echo(f"Installed. The settings are in {tree.entry(places.CONFIG)}.")
    if tree.is_host:
        click.echo("To control it and read recordings: `sudo usermod -aG pineal $USER`, and log in again.")
        if needs_reboot:
            click.echo("Reboot to load the overlays.")


@click.command()
@_root_option
def uninstall(root: Path) -> None:
    """Undo `pineal install`. Recordings are kept, and so is a config that you have edited."""
    from appliance.install import steps
    from appliance.install.tree import Tree

    kept = steps.uninstall(Tree(root))
    click.echo("\n".join(["Uninstalled.", *(f"Kept {path}" for path in kept)]))
