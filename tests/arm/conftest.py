import functools
import os
import shutil

import pytest

from tests.arm.root import Root


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Gives a suite's root after `make install`. Each is made once."""
    assert os.geteuid() == 0, "a chroot needs root: use `make test-arm`"
    scratch = tmp_path_factory.mktemp("arm")

    @functools.cache
    def root_of(suite):
        root = Root(scratch / suite)
        root.make_card(suite)
        options = "--hotspot DE" if suite == "bookworm" else "--phone"
        root.told = root.make_install(f"OPTIONS={options}", "EXTRAS=lsl muse").stdout
        return root

    yield root_of
    shutil.rmtree(scratch)
