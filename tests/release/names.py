"""The public Python names of a release, and whether calls that were written for it still work."""

import ast
import enum
import importlib
import inspect
import pkgutil
from inspect import Parameter

PACKAGES = ("drivers", "appliance.dsp", "appliance.sensors", "appliance.storage")


def public_names():
    """Maps each module to its own names, and each name to its parameters, or None if it takes no call."""
    modules = list(PACKAGES)
    for package in PACKAGES:
        found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        modules += [module.name for module in found]
    return {name: dict(_names_in(importlib.import_module(name))) for name in sorted(modules)}


def _names_in(module):
    for name in _defined_names(module):
        value = getattr(module, name)
        yield name, _parameters(value)
        if inspect.isclass(value) and value.__module__ == module.__name__:
            ours = [base for base in value.__mro__ if base.__module__.startswith(("appliance", "drivers"))]
            members = {member for base in ours for member in vars(base) if not member.startswith("_")}
            for member in sorted(members):
                yield f"{name}.{member}", _parameters(getattr(value, member))


def _defined_names(module):
    names = []
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = [each for each in ast.walk(node) if isinstance(each, ast.Name)]
            names += [each.id for each in stored if isinstance(each.ctx, ast.Store)]
    return [name for name in names if name in vars(module) and not name.startswith("_") and name != "log"]


def _parameters(value):
    """As a signature lists them, with no annotations."""
    value = inspect.unwrap(value)  # Kernels and cached functions are wrapped.
    is_class = inspect.isclass(value) and not issubclass(value, enum.Enum | Exception)
    if not (is_class or inspect.isfunction(value) or inspect.ismethod(value)):
        return None
    if getattr(value, "_is_protocol", False):
        return None
    words = []
    for each in inspect.signature(value).parameters.values():
        if each.kind is Parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + _default(each.default))
    return words


def _default(value):
    if value is Parameter.empty:
        return ""
    return f"={value!r}" if type(value) in (type(None), bool, int, float, str, bytes, tuple) else "=..."


def broken_names(released):
    """A line for each name that is gone, or that a released call no longer fits. A name may be imported."""
    for module, names in released.items():
        for name, old in names.items():
            try:
                new = _parameters(pkgutil.resolve_name(f"{module}:{name}"))
            except (ImportError, AttributeError):
                yield f"{module}.{name} is gone"
                continue
            if old is not None and (new is None or not takes_same_calls(old, new)):
                yield f"{module}.{name} took {old}, and takes {new}"


def takes_same_calls(old, new):
    positional = next((old[:place] for place, word in enumerate(old) if word.startswith("*")), old)
    old_names = [word.partition("=")[0] for word in old]
    new_names = [word.partition("=")[0] for word in new]
    return (
        new_names[: len(positional)] == old_names[: len(positional)]
        and all(word in new or word in new_names for word in old if word != "*")
        and all(word in old or "=" in word or word.startswith("*") for word in new)
    )
