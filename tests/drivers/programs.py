"""What tests run in a process on the stand-in kernel. It imports little, so they see what is loaded."""

import itertools
import sys
import threading
from pathlib import Path


def loaded(*modules):
    return [name for name in modules if name in sys.modules]


def folders_seen_while_opening(board, pin):
    """Each working directory that another thread sees while the first output is opened."""
    seen, opening = set(), threading.Thread(target=board.output, args=(pin,))
    opening.start()
    while opening.is_alive():
        seen.add(Path.cwd())
    return sorted(map(str, seen | {Path.cwd()}))


def read_conversions(chip, count):
    """The number and first count of each conversion read, until the chip has made so many more."""
    found, end = [], chip.conversions + count
    while chip.conversions < end:
        if conversion := chip.read():
            found.append((conversion.number, conversion.counts[0]))
    return found


def start_and_read(chip, count):
    chip.start()
    return read_conversions(chip, count)


def delay_transfers(board, delays_s):
    """Each transfer on a bus opened from now on starts late, by the next of these times."""
    delays_s, open_spi = itertools.cycle(delays_s), board.spi

    def spi(*arguments, **options):
        bus = open_spi(*arguments, **options)
        transfer = bus.transfer
        bus.transfer = lambda *sent: board.sleep(next(delays_s)) or transfer(*sent)
        return bus

    board.spi = spi
