"""Who may import whom. docs/development.md gives the reasons."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = {"errors", "stream", "files", "moment", "names", "baseline_fit", "config"}
RUN = {"drivers", "dsp", "sensors", "storage", "link", "audio", "sources", "modes"}
MAY_IMPORT = {
    "config": set(),
    "dsp": set(),
    "storage": set(),
    "sensors": {"dsp"},
    "staging": {"dsp"},
    "modes": {"dsp", "staging"},
    "audio": {"dsp"},
    "link": {"drivers", "dsp"},
    "sources": {"drivers", "dsp", "sensors", "storage", "link", "audio"},
    "analysis": {"dsp", "staging", "sensors", "storage", "sources"},
    "runtime": RUN,
    "install": {"drivers", "runtime"},
    "web": {"runtime"},
}
LIGHT_STORAGE = ("cache", "folders", "manifest", "manifest_schema", "note", "sessions")
MAY_IMPORT_MODULES = {"web": tuple(f"appliance.storage.{name}." for name in LIGHT_STORAGE)}


def imports(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, name.name) for name in node.names)


def room_of(module):
    package, _, rest = module.partition(".")
    return {"appliance": rest.partition(".")[0], "drivers": "drivers"}.get(package)


def test_every_room_has_a_rule():
    assert {path.parent.name for path in ROOT.glob("appliance/*/__init__.py")} == {*MAY_IMPORT, "cli"}


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_a_room_imports_only_what_it_may(room):
    allowed = {None, room, "", "__version__", *SHARED, *MAY_IMPORT[room]}
    assert [
        (path.name, name)
        for path, name in imports(ROOT / "appliance" / room)
        if room_of(name) not in allowed and not f"{name}.".startswith(MAY_IMPORT_MODULES.get(room, ()))
    ] == []


def test_drivers_know_nothing_of_the_appliance():
    assert [name for _, name in imports(ROOT / "drivers") if name.startswith("appliance")] == []


def test_a_chip_model_shares_no_code_with_its_driver():
    ours = [name for _, name in imports(ROOT / "drivers/sim") if name.startswith("drivers")]
    assert [name for name in ours if not name.startswith(("drivers.sim.", "drivers.board."))] == []


def test_systemd_is_no_package_that_could_hide_the_real_one():
    assert not list((ROOT / "systemd").rglob("*.py"))


def test_no_import_runs_back_up_in_the_runtime():
    """Its own files come first, then its folders in this order, and no two files import each other."""
    runtime, needs = ROOT / "appliance/runtime", {}
    layers = ["", "control", "supervisor", "radio", "checks", "service"]
    for path, name in imports(runtime):
        if name.startswith("appliance.runtime."):
            stem = ROOT.joinpath(*name.split("."))
            target = next(p for p in (stem.with_suffix(".py"), stem.parent.with_suffix(".py")) if p.exists())
            lower, upper = (layers.index("/".join(p.relative_to(runtime).parts[:-1])) for p in (target, path))
            assert lower <= upper, f"{path} imports {name}"
            needs.setdefault(path, set()).add(target)
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 30
