"""Lists what a program can depend on. `python -m tests.public_surface` prints it, to be stored with each release."""

import inspect
import json
import pkgutil
import re
from dataclasses import fields, is_dataclass
from importlib import import_module

import mradc_generated
import mradc_generator
import mradc_runtime
import sqa
from generator import standalone
from tests.command import mradc


def parameters(function):
    """Each as "name", "name=default" or "*name", with "*" before those that need a keyword."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return []
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    plain = (type(None), bool, int, float, str, tuple)
    bare = [p if p.default is p.empty or isinstance(p.default, plain) else p.replace(default=...) for p in bare]
    keywords = [n for n, each in enumerate(bare) if each.kind is each.KEYWORD_ONLY]
    texts = list(map(str, bare))
    return [*texts[: keywords[0]], "*", *texts[keywords[0] :]] if keywords else texts


def names():
    found = {f"generator.standalone.{name}": parameters(getattr(standalone, name)) for name in ("emit", "load")}
    for package in (mradc_runtime, mradc_generator, sqa):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else []
            if inspect.isclass(value):
                found |= {f"{path}.{field.name}": [] for field in (fields(value) if is_dataclass(value) else ())}
                for key, member in inspect.getmembers(value):
                    if not key.startswith("_"):
                        found[f"{path}.{key}"] = parameters(member) if inspect.isfunction(member) else []
    return found


def kernels():
    found = {}
    for module in pkgutil.walk_packages(mradc_generated.__path__, "mradc_generated."):
        for name, value in inspect.getmembers(import_module(module.name), inspect.isfunction):
            if value.__module__ == module.name and not name.startswith("_"):
                found[f"{module.name}.{name}"] = parameters(value)
    return found


def flags():
    commands = ("run", "show", "plot", "orbitals", "ensemble")
    return {name: sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage(name)))) for name in commands}


def usage(command):
    return "\n".join(re.findall(r"^  (-.*?)(?:  |$)", mradc(f"{command} --help").out, re.MULTILINE))


if __name__ == "__main__":
    sections = {"names": names(), "kernels": kernels(), "flags": flags()}
    lines = {
        key: ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for key, part in sections.items()
    }
    print("{" + ",\n".join(f'"{key}": {{\n{text}\n}}' for key, text in lines.items()) + "}")
