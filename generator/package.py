"""All files of mradc_generated, or those of some modules."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from generator import theory
from generator.catalog import Module, modules
from generator.parallel import for_each_module
from generator.render import render_module
from generator.savings import Savings
from generator.templating import render


class StaleError(Exception):
    """Some modules alone cannot bring the package up to date."""


def generate(chosen: Sequence[Module], output: Path, jobs: int) -> int:
    """Derive the modules from scratch and write them. Returns how many files have changed.

    Nothing is written before everything is derived.
    """
    files, recipes = _derive(chosen, jobs)
    files |= _tables()
    if len(chosen) == len(list(modules())):
        files["densities.py"] = render("densities.py.j2", recipes=dict(sorted(recipes.items())))
        banner = render("banner.j2").strip()
        for path in output.rglob("*.py"):
            if path.relative_to(output).as_posix() not in files and path.read_text("utf-8").startswith(banner):
                path.unlink()
    else:
        _check_the_rest(output, files, recipes)
    changed = {name: text for name, text in files.items() if _read(output / name) != text}
    for name, text in changed.items():
        (output / name).parent.mkdir(parents=True, exist_ok=True)
        (output / name).write_text(text, encoding="utf-8", newline="\n")
    return len(changed)


def _derive(chosen: Sequence[Module], jobs: int) -> tuple[dict[str, str], dict[str, str]]:
    files: dict[str, str] = {}
    recipes: dict[str, str] = {}
    rows = []
    print(f"{'':10}{'kernel':38}{'terms -> statements':>21}{'multiply-adds':>22}")
    for number, (module, rendered) in enumerate(for_each_module(render_module, chosen, jobs), 1):
        files[module.path + ".py"] = rendered.text
        for name, text in rendered.recipes.items():
            if recipes.setdefault(name, text) != text:
                raise RuntimeError(f"two different states or densities are named {name}")
        for row in rendered.savings:
            _print(f"[{number:3}/{len(chosen):3}] {module.path}.{row.kernel}", row)
            rows.append(row)
    _print(f"{'':10}all {len(rows)} kernels", Savings("", *(sum(row[1:][n] for row in rows) for n in range(4))))
    return files, recipes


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
        f"{manifold.name}/__init__.py": render("manifold.py.j2", manifold=manifold, modules=members(manifold.name))
        for manifold in theory.MANIFOLDS
    }


def _check_the_rest(output: Path, files: dict[str, str], recipes: dict[str, str]) -> None:
    """The files that stay must hold what the new ones import, and the densities as these define them."""
    densities = _read(output / "densities.py") or ""
    absent = [
        f"the module {m.path}"
        for m in modules()
        if m.path + ".py" not in files and not (output / f"{m.path}.py").exists()
    ]
    absent += [f"the current recipe of {name}" for name, text in sorted(recipes.items()) if text not in densities]
    if absent:
        raise StaleError(f"nothing was written, because {output} lacks {absent[0]}: generate all modules")


def _read(path: Path) -> str | None:
    return path.read_bytes().decode("utf-8") if path.exists() else None
