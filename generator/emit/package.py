"""All files of mradc_generated, or those of some modules."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .. import theory
from ..theory.catalog import Module, modules, shared_modules
from .arguments import Entries
from .parallel import for_each_module
from .render import render_module
from .savings import Savings
from .templating import render

_SHARED = ("densities.py", "arguments.py")


class StaleError(Exception):
    """Some modules alone cannot bring the package up to date."""


def generate(chosen: Sequence[Module], output: Path, jobs: int) -> int:
    """Derive the modules from scratch and write them. Returns how many files have changed.

    Nothing is written before everything is derived.
    """
    files, entries = _derive(chosen, jobs)
    files |= _tables()
    if len(chosen) == len(list(modules())):
        tables: dict[str, dict[str, str]] = {}
        for (table, name), text in sorted(entries.items()):
            tables.setdefault(table + "s", {})[name] = text
        files |= {name: render(name + ".j2", **tables) for name in _SHARED}
        banner = render("banner.j2").strip()
        for path in output.rglob("*.py"):
            if path.relative_to(output).as_posix() not in files and path.read_text("utf-8").startswith(banner):
                path.unlink()
    else:
        _check_the_rest(output, files, entries)
    changed = {name: text for name, text in files.items() if _read(output / name) != text}
    for name, text in changed.items():
        (output / name).parent.mkdir(parents=True, exist_ok=True)
        (output / name).write_text(text, encoding="utf-8", newline="\n")
    return len(changed)


def _derive(chosen: Sequence[Module], jobs: int) -> tuple[dict[str, str], Entries]:
    files: dict[str, str] = {}
    entries: Entries = {}
    rows = []
    print(f"{'':10}{'kernel':38}{'terms -> statements':>21}{'multiply-adds':>22}")
    for number, (module, rendered) in enumerate(for_each_module(render_module, chosen, jobs), 1):
        files[module.path + ".py"] = rendered.text
        for key, text in rendered.entries.items():
            if entries.setdefault(key, text) != text:
                raise RuntimeError("two different {}s are named {}".format(*key))
        for row in rendered.savings:
            _print(f"[{number:3}/{len(chosen):3}] {module.path}.{row.kernel}", row)
            rows.append(row)
    _print(f"{'':10}all {len(rows)} kernels", Savings("", *(sum(row[1:][n] for row in rows) for n in range(4))))
    return files, entries


def _print(label: str, row: Savings) -> None:
    operations = f"{row.operations_before:11.1e} -> {row.operations_after:.1e}"
    print(f"{label:48}{row.terms:7} -> {row.statements:<10}{operations}", flush=True)


def _tables() -> dict[str, str]:
    """The files that need no derivation."""

    def members(package: str) -> list[Module]:
        return [module for module in modules() if module.package == package]

    return {
        "py.typed": "",
        "__init__.py": render("package.py.j2"),
        "contraction.py": render("contraction.py.j2"),
        "support.py": render("support.py.j2"),
        "amplitudes/__init__.py": render("amplitudes.py.j2", modules=members("amplitudes")),
        "casci/__init__.py": render("casci.py.j2"),
    } | {
        f"{manifold.name}/__init__.py": render(
            "manifold.py.j2", manifold=manifold, modules=shared_modules(manifold) + members(manifold.name)
        )
        for manifold in theory.MANIFOLDS
    }


def _check_the_rest(output: Path, files: dict[str, str], entries: Entries) -> None:
    """The files that stay must hold what the new ones import, and the densities and arguments as these define them."""
    shared = "".join(_read(output / name) or "" for name in _SHARED)
    absent = [
        f"the module {m.path}"
        for m in modules()
        if m.path + ".py" not in files and not (output / f"{m.path}.py").exists()
    ]
    absent += [
        f"the current {table} of {name}" for (table, name), text in sorted(entries.items()) if text not in shared
    ]
    if absent:
        raise StaleError(f"nothing was written, because {output} lacks {absent[0]}: generate all modules")


def _read(path: Path) -> str | None:
    return path.read_bytes().decode("utf-8") if path.exists() else None
