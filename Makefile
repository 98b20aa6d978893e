PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
# Without its bytecode, each of the tests' hundreds of processes would take half a second longer to start.
unexport PYTHONDONTWRITEBYTECODE

RUN_PACKAGES := python3-venv libportaudio2
TEST_PACKAGES := $(RUN_PACKAGES) git libasound2-plugins pulseaudio pulseaudio-utils ngspice \
	chromium-headless-shell dbus-daemon device-tree-compiler gcc libc6-dev python3-dev systemd tzdata udev
CONTAINER_PACKAGES := debootstrap debian-archive-keyring procps systemd-container util-linux
ARM_PACKAGES := arch-test cpio debian-archive-keyring e2fsprogs kmod mmdebstrap qemu-system-arm qemu-user-static
INSTALL_PACKAGES := $(RUN_PACKAGES) device-tree-compiler gcc libc6-dev libsystemd-dev passwd pkg-config python3-dev
# NetworkManager is not among these: on a system that does without it, it could take the network away.
HOTSPOT_PACKAGES := dnsmasq-base iw wpasupplicant

# The service's venv is outside every home, and on the system's Python, because its sandbox hides homes.
PREFIX := /opt/pineal
SYSTEM_PYTHON := /usr/bin/python3
# lgpio has no wheel from Python 3.13 on. With PYPI=1 it builds its own C library, which Debian lacks.
LGPIO_PACKAGES = $(shell $(SYSTEM_PYTHON) -c 'import sys; print("swig" * (sys.version_info >= (3, 13)))')
# EXTRAS names further extras of setup.cfg. A headset's own comes with its --source.
ALL_EXTRAS = $(EXTRAS) $(foreach name,lsl muse,$(if $(filter $(name) $(name):%,$(subst ",,$(subst ',,$(subst =, ,$(OPTIONS))))),$(name)))

# Installs those of the given Debian packages that are missing.
define apt_install
	@command -v dpkg-query >/dev/null || { echo "Not Debian: make sure that you have $(1)"; exit 0; }; \
	missing=$$(for package in $(1); do \
		dpkg-query -W -f='$${Status}' $$package 2>/dev/null | grep -q 'ok installed' || echo $$package; done); \
	[ -z "$$missing" ] || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $$missing; }
endef

.PHONY: demo install uninstall test test-system test-arm kernels lint bench run-packages test-packages

demo: $(VENV)/.run
	$(BIN)/pineal demo

# OPTIONS go to `pineal install`. pip builds from a copy, so that root leaves nothing in the checkout.
# It works in /var/tmp, because Debian 13 keeps /tmp in memory, where a Zero 2 W has too little room.
install:
	@[ "$$(id -u)" = 0 ] || { echo "This changes the system, so it needs root: sudo make install" >&2; exit 2; }
	@[ "$$(getconf LONG_BIT)" = 64 ] || { echo "Pineal needs a 64-bit system, such as Raspberry Pi OS Lite (64-bit)." >&2; exit 2; }
	$(call apt_install,$(INSTALL_PACKAGES) $(LGPIO_PACKAGES) $(if $(filter muse,$(ALL_EXTRAS)),bluez rfkill) $(if $(findstring --hotspot,$(OPTIONS)),$(HOTSPOT_PACKAGES)))
	umask 022 && $(SYSTEM_PYTHON) -m venv $(PREFIX)
	umask 022 && export TMPDIR=/var/tmp && copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && \
		cp -R appliance drivers overlays systemd README.md pyproject.toml setup.cfg "$$copy" && \
		PYPI=1 $(PREFIX)/bin/pip install -q --no-cache-dir "$$copy[$$(echo pi service $(ALL_EXTRAS) | tr ' ' ,)]"
	$(PREFIX)/bin/pineal install $(OPTIONS)

uninstall:
	$(PREFIX)/bin/pineal uninstall
	rm -rf $(PREFIX)

# Many tests wait for sound or samples in real time, so there are more workers than a small computer has cores.
test: $(VENV)/.test
	$(MAKE) -j 2 lint kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder

kernels: $(VENV)/.test
	$(BIN)/python -m tests.compile

test-system: $(VENV)/.test
	$(call apt_install,$(CONTAINER_PACKAGES))
	$(SUDO) $(BIN)/python -B -m pytest -p no:cacheprovider -m container tests/system

test-arm: $(VENV)/.test
	$(call apt_install,$(ARM_PACKAGES))
	$(SUDO) $(BIN)/python -B -m pytest -p no:cacheprovider -m arm -v -s --durations=0 tests/arm

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.test
	$(BIN)/python -m tests.benchmarks $(ONLY)

run-packages:
	$(call apt_install,$(RUN_PACKAGES))

test-packages:
	$(call apt_install,$(TEST_PACKAGES))

$(VENV)/.run: setup.cfg | run-packages
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test: setup.cfg | test-packages
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[test]'
	$(BIN)/pip install -q --no-deps muselsl==2.5.3
	touch $@ $(VENV)/.run
