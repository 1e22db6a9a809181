"""The Jinja environment."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import jinja2

from . import listing

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[2] / "templates"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_ENVIRONMENT.globals.update(shape=listing.shape, packed_size=listing.packed_size, scaling=listing.scaling)
_ENVIRONMENT.filters.update(literal=listing.literal, wrap=listing.wrap, words=re.compile(r"\w+").findall)


def render(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(context)
