"""A description of the public interface in plain data, so that one version's can be held against another's."""

import dataclasses
import inspect
from functools import cached_property


def arguments(function):
    """The name, kind and default of each argument, in order."""
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if p.name != "self"
    ]


def members(cls):
    """Each public member, with its arguments if it is a method."""
    found = {field.name: None for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("ctlit"):
            found |= dict.fromkeys(inspect.get_annotations(base))
            for name, member in vars(base).items():
                if inspect.isfunction(member):
                    found[name] = arguments(member)
                elif isinstance(member, property | cached_property):
                    found[name] = None
    return {name: value for name, value in found.items() if not name.startswith("_")}
