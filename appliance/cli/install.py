"""Commands that turn a system into the appliance, and back."""

import re
from pathlib import Path
from typing import get_args

import click

from appliance.cli import options
from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.headsets import HEADSET_USAGES, is_whole
from appliance.config.schema import SensorName
from appliance.errors import InputError

_SOURCES = f"{', '.join(CONVERTERS)}, {HEADSET_USAGES}"
_root_option = click.option(
    "--root", type=options.PATH, default="/", metavar="DIR", help="Work on another tree, such as a card's."
)


class _Source(click.Choice[str]):
    """One of the choices, or a headset with its address."""

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not (value in self.choices or is_whole(value)):
            self.fail(f"{value!r} is not one of: {_SOURCES}, radio.", param, ctx)
        return value


def _country(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text is None or text.lower() == "off":
        return text and "off"
    if not re.fullmatch(r"[A-Za-z]{2}", text):
        raise click.BadParameter("Give your country's two letters, such as DE, GB or US.")
    return text.upper()


@click.command()
@_root_option
@click.option(
    "--source",
    metavar="SOURCE",
    type=_Source([*CONVERTERS, "radio"]),
    help=f"{_SOURCES}, or radio for a base. [default: {DEFAULT_CONVERTER}]",
)
@click.option("--sensor", type=click.Choice(get_args(SensorName)), help="The front end. [default: direct]")
@click.option("--simulate-hardware", is_flag=True, default=None, help="Run the real drivers on chip models.")
@click.option("--phone/--no-phone", default=None, help="Open the page to the local network, or close it.")
@click.option(
    "--hotspot",
    metavar="COUNTRY|off",
    callback=_country,
    help="Where no known Wi-Fi is in reach, offer the unit's own. Implies --phone.",
)
def install(root: Path, hotspot: str | None, *, phone: bool | None, **run: object) -> None:
    """Set up the user, overlays, config and units. Safe to repeat: it keeps your config and recordings."""
    from appliance.cli import welcome
    from appliance.install import steps
    from appliance.install.tree import Tree

    if hotspot not in (None, "off"):
        if phone is False:
            raise InputError("A hotspot is for phones, so leave out either --hotspot or --no-phone.")
        phone = True
    chosen = {f"run.{key}": value for key, value in run.items()}
    chosen["web.host"] = {True: "0.0.0.0", False: "127.0.0.1", None: None}[phone]
    chosen["web.hotspot"] = "off" if phone is False else hotspot
    tree = Tree(root)
    welcome.tell(tree, steps.install(tree, chosen))


@click.command()
@_root_option
def uninstall(root: Path) -> None:
    """Undo `pineal install`. Recordings are kept, and so is a config that you have edited."""
    from appliance.install import steps
    from appliance.install.tree import Tree

    kept = steps.uninstall(Tree(root))
    click.echo("\n".join(["Uninstalled.", *(f"Kept {path}" for path in kept)]))
