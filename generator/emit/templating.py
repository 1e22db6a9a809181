"""The Jinja environment."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from . import listing

try:
    import jinja2
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("the generator needs Jinja2: pip install 'mradc[generator]'", name="jinja2") from error

# The templates lie inside the installed package, and beside it in a checkout.
_FOLDERS = [folder / "templates" for folder in Path(__file__).parents[1:3]]

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(next(filter(Path.is_dir, _FOLDERS))),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_ENVIRONMENT.globals.update(shape=listing.shape, packed_size=listing.packed_size, scaling=listing.scaling)
_ENVIRONMENT.filters.update(literal=listing.literal, wrap=listing.wrap, words=re.compile(r"\w+").findall)


def render(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(context)
