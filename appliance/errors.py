"""The two ways to fail. A message is a line or two that names the cause and the remedy."""


class InputError(Exception):
    """A file, option or setting is wrong. Exit status 2."""


class MissingError(InputError):
    """A file or port that the settings name is not there. It may yet come, so the service keeps them."""


class RunError(Exception):
    """Something broke while running: a device, the card, a clock. Exit status 1."""


class AbsentError(RunError):
    """A stream or its library is not there to be asked. The service takes the job, and keeps trying."""


def missing_extra(package: str, extra: str) -> str:
    return (
        f"{package} is not installed. In Pineal's folder, run `pip install '.[{extra}]'`, "
        f"or for the service `sudo make install EXTRAS={extra}`."
    )
