"""Boots a root on QEMU's 512 MB Pi, with Debian's kernel and no network, and runs commands on its console."""

import os
import select
import shutil
import subprocess
import time
from base64 import b64encode

from tests.arm.root import PATIENCE_S, emulated
from tests.system.container import cached, call, mirror

KERNEL_PACKAGES = "linux-image-arm64,busybox-static"
OPTIONS = (
    "console=ttyS1,115200 loglevel=1 systemd.show_status=0",
    "systemd.debug_shell=ttyS1 systemd.mask=serial-getty@ttyS1.service",
    "initcall_blacklist=bcm2835_pm_driver_init module_blacklist=vchiq,bluetooth",  # QEMU lacks their devices.
    "mitigations=off nokaslr",  # They are slow to emulate.
    "rfkill.default_state=0",
)
# What the firmware and an overlay would add. QEMU has no SPI controller, so the bus is made of pins.
TREE = """
/ {
    system { linux,revision = <0x902120>; };
    aliases { spi0 = "/spi"; };
    spi {
        compatible = "spi-gpio";
        #address-cells = <1>;
        #size-cells = <0>;
        num-chipselects = <0>;
        sck-gpios = <&{/soc/gpio@7e200000} 11 0>;
        converter@0 { compatible = "rohm,dh2228fv"; reg = <0>; spi-max-frequency = <1000000>; };
    };
};
// With DMA under QEMU, the card's driver at times shifts data by three words, which ruins the card.
&{/soc/mmc@7e202000} { /delete-property/ dmas; /delete-property/ dma-names; };
"""
INIT = """#!/bin/busybox sh
/bin/busybox mount -t devtmpfs none /dev
for module in $(/bin/busybox cat /order); do /bin/busybox insmod /$module; done
until /bin/busybox mount -t ext4 /dev/mmcblk0 /card; do /bin/busybox sleep 1; done
exec /bin/busybox switch_root /card /sbin/init
"""
CARD_MODULES = ("bcm2835", "crc32c_generic", "ext4")


def kernel_tree():
    def build(folder):
        options = ["--mode=root", "--format=directory", "--arch=arm64", "--variant=extract"]
        emulated("mmdebstrap", *options, f"--include={KERNEL_PACKAGES}", "bookworm", folder, *mirror())
        call("depmod", "-b", folder, next(folder.glob("lib/modules/*")).name)

    return cached("arm-kernel", KERNEL_PACKAGES, build)


def make_initrd(kernel, version, scratch):
    """It holds only what reads the card, since Debian's own would not fit beside the kernel."""
    folder = scratch / "initrd"
    for name in ("bin", "dev", "card"):
        (folder / name).mkdir(parents=True)
    needs = call("modprobe", "-d", kernel, "-S", version, "--show-depends", "-a", *CARD_MODULES).stdout
    modules = dict.fromkeys(line.split()[1] for line in needs.splitlines() if line.startswith("insmod"))
    (folder / "order").write_text(" ".join(shutil.copy(path, folder).rpartition("/")[2] for path in modules))
    shutil.copy(kernel / "bin/busybox", folder / "bin")
    (folder / "init").touch(0o755)
    (folder / "init").write_text(INIT)
    call("sh", "-c", "find . | cpio -o -H newc >../initrd.cpio", cwd=folder)
    return scratch / "initrd.cpio"


class Guest:
    def __init__(self, root, scratch):
        kernel = kernel_tree()
        modules = next(kernel.glob("lib/modules/*"))
        call("cp", "-a", modules.parent, root.path("/usr/lib"))
        call("mke2fs", "-q", "-t", "ext4", "-d", root.folder, scratch / "card", "4G")
        tree = call("dtc", "-q", next(kernel.rglob("bcm2837-rpi-zero-2-w.dtb"))).stdout + TREE
        call("dtc", "-q", "-o", scratch / "tree.dtb", "-", input=tree)
        command = [
            *("qemu-system-aarch64", "-M", "raspi3ap", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-icount", "shift=0"),  # An instruction takes 1 ns of its time, however busy this machine is.
            *("-kernel", kernel / f"boot/vmlinuz-{modules.name}", "-dtb", scratch / "tree.dtb"),
            *("-initrd", make_initrd(kernel, modules.name, scratch), "-append", " ".join(OPTIONS)),
            *("-drive", f"file={scratch / 'card'},if=sd,format=raw,cache=unsafe"),
            *("-audiodev", "none,id=speaker", "-device", "usb-audio,audiodev=speaker"),
            *("-serial", "null", "-serial", "stdio", "-monitor", "none"),
        ]
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._unread = ""

    def log_in(self):
        self._read_until("# ")
        self._qemu.stdin.write(b"stty -echo; PS1= exec sh\n")
        self.run("true")

    def run(self, script, status=0):
        """Gives what the script prints."""
        self._qemu.stdin.write(
            f"echo {b64encode(script.encode()).decode()} | base64 -d >/run/script\n".encode()
        )
        self._qemu.stdin.write(
            b"sh -e /run/script </dev/null >/run/out 2>&1; s=$?; cat /run/out; echo end'-'of$s\n"
        )
        output, code = self._read_until("end-of"), int(self._read_until("\n"))
        assert status is None or code == status, output
        return output

    def _read_until(self, mark):
        deadline_s = time.monotonic() + PATIENCE_S
        while mark not in self._unread:
            is_ready = select.select([self._qemu.stdout], [], [], max(0, deadline_s - time.monotonic()))[0]
            more = os.read(self._qemu.stdout.fileno(), 4096) if is_ready else b""
            assert more, f"the guest has ended or hangs: {self._unread[-2000:]}"
            self._unread += more.decode("latin-1").replace("\r", "")
        before, _, self._unread = self._unread.partition(mark)
        return before

    def close(self):
        self._qemu.kill()
        self._qemu.communicate()
