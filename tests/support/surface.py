"""Everything that a program may have been written against: names, parameters, flags and steps."""

import argparse
import inspect
from importlib import import_module, resources
from unittest import mock

import yaml

import morphchain
from morphchain import cli

PACKAGES = ("", ".batch", ".catalogue", ".decomposition", ".morphology", ".ndimage", ".operators")


def parameters(function):
    """Those that can be given by position are named after it too."""
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        is_placed = parameter.kind <= parameter.VAR_POSITIONAL
        found[parameter.name] = (
            f"{place}: " * is_placed + f"{parameter.kind.description}, {default}"
        )
    return {name: text for name, text in found.items() if name[0] != "_" and name != "self"}


def _members(kind):
    members = dict.fromkeys(getattr(kind, "__annotations__", ()), "attribute")
    for base in (base for base in kind.__mro__ if base.__module__.startswith("morphchain")):
        for name in vars(base):
            member = getattr(kind, name)
            if inspect.isfunction(member) or inspect.ismethod(member):
                members[name] = parameters(member)
            elif not name.startswith("_"):
                members[name] = "attribute"
    hidden = [name for name in members if name.startswith("_") and not name.endswith("__")]
    return {name: member for name, member in members.items() if name not in hidden}


def _described(thing):
    if inspect.isclass(thing) and thing.__module__.startswith("morphchain"):
        return _members(thing)
    return parameters(thing) if inspect.isfunction(thing) else "exists"


def _flags(parser):
    flags = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            flags |= {name: _flags(command) for name, command in action.choices.items()}
            continue
        form = f"{type(action).__name__} of {action.nargs}"
        for name in action.option_strings or [action.dest]:
            # Python's versions differ on whether the rest of a line counts as required.
            is_required = action.required or action.nargs == argparse.REMAINDER
            flags[name] = f"{form}, {'required' if is_required else str(action.default)}"
    return flags


def _command_line():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parsing:
        parsing.return_value.run.return_value = 0
        cli.main([])
    return _flags(parsing.call_args.args[0])


def _steps():
    return {
        name: {"kinds": dict(operation.kinds)}
        | {
            parameter.name: {
                "default": "required" if parameter.default is None else repr(parameter.default),
                "takes": f"{parameter.kind} {parameter.range}".strip(),
                **dict.fromkeys(parameter.choices, "exists"),
            }
            for parameter in operation.parameters
        }
        for name, operation in morphchain.catalogue.OPERATIONS.items()
    }


def _plugin():
    manifest = yaml.safe_load((resources.files("morphchain_napari") / "napari.yaml").read_bytes())
    offered = manifest["contributions"]
    return {
        "commands": {command["id"]: command["python_name"] for command in offered["commands"]},
        "widgets": {widget["display_name"]: widget["command"] for widget in offered["widgets"]},
        "samples": {sample["key"]: sample["command"] for sample in offered["sample_data"]},
    }


def surface():
    modules = [import_module(f"morphchain{package}") for package in PACKAGES]
    names = {
        module.__name__: {name: _described(getattr(module, name)) for name in module.__all__}
        for module in modules
    }
    return names | {"command line": _command_line(), "steps": _steps(), "plugin": _plugin()}
