"""Gives generator/ the name that it has once installed, so that a checkout runs the same programs. Not in the wheel."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from generator import *  # noqa: F403
else:
    spec = spec_from_file_location(__name__, Path(__file__).parents[1] / "generator" / "__init__.py")
    sys.modules[__name__] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[__name__])
