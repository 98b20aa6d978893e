"""A card's tree to install into, and the QR codes that an install prints."""

import re

import numpy as np
import zxingcpp

from tests.command import pineal

CONFIG_TXT = b"dtparam=audio=on\r\n[cm5]\r\ndtoverlay=dwc2\r\n"


def install(root, *arguments, **options):
    return pineal("install", "--root", root, *arguments, **options)


def contents(root):
    return {
        str(path.relative_to(root)): path.readlink() if path.is_symlink() else path.read_bytes()
        for path in root.rglob("*")
        if path.is_symlink() or path.is_file()
    }


def scanned(output):
    """What ZXing reads from each drawing, shown as white text on black."""
    found = []
    for drawing in re.findall(r"(?m)(?:^[ ▀▄█]+\n)+", output):
        light = [[c in half for c in line] for line in drawing.splitlines() for half in ("▀█", "▄█")]
        picture = np.kron(light, np.full((4, 4), 255)).astype(np.uint8)
        found += [code.text for code in zxingcpp.read_barcodes(picture, try_invert=False)]
    return found
