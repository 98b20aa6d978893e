"""The command that serves the page."""

import logging
from collections.abc import Callable
from pathlib import Path

import click

from appliance.cli import options
from appliance.config.load import load_config, require_settings
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.files import state_folder
from appliance.install import places

log = logging.getLogger(__name__)


@click.command()
@options.key_option(
    "--host", "web.host", metavar="H", help="Any but loopback needs a token. [default: 127.0.0.1]"
)
@options.key_option("--port", "web.port", type=int, metavar="N", help="0 takes a free one. [default: 8420]")
@options.files_option
@options.settings_option
def web(files: tuple[Path, ...], settings: tuple[str, ...]) -> None:
    """Serve the live page, and print its address. It has controls, recordings and the kiosk view."""
    keys = options.keys_from_options()
    is_installed = files == (places.CONFIG,)
    if is_installed:
        defaults = {"run.out": str(places.RECORDINGS)}
        config = _installed_config(lambda files: load_config(files, settings, keys, defaults))
    else:
        config = load_config(files, settings, keys)

    from appliance.web import address, server
    from appliance.web.guard import Guard

    with address.listen(config.web.host, config.web.port) as listener:
        is_open = address.is_loopback(listener) and not config.web.token_on_loopback
        phones_file: Path | None = state_folder() / "phones.json"
        try:
            token = address.load_token(config.web.token_file)
        except InputError as error:
            if not (is_open or is_installed):  # A unit's button can still let a phone in.
                raise
            log.warning("%s Until then, the token lasts only as long as this command.", error)
            token, phones_file = address.new_token(), None
        click.echo(address.url(listener, None if is_open else token))
        if is_open:
            log.info("To change settings, delete or power off, open %s", address.url(listener, token))
        guard = Guard(token, config.web.host, phones_file, is_open=is_open)
        server.serve(listener, config.control.socket, Path(config.run.out), guard)


def _installed_config(load: Callable[[list[Path]], Config]) -> Config:
    """The page is where the user learns that the config is broken, so it must outlive that."""
    for path in (places.CONFIG, places.LAST_GOOD):
        try:
            return load([require_settings(path)])
        except InputError as error:
            log.warning("%s The page goes on without that file.", error)
    return load([])
