"""What must hold for all generated code."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mradc_generated
from generator.spaces import ACTIVE

ROOT = Path(__file__).parents[2]
TREES = {path: ast.parse(path.read_text("utf-8")) for path in Path(mradc_generated.__file__).parent.rglob("*.py")}


def nodes(kind):
    return [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_tensor_has_more_than_six_active_indices():
    ranks = []
    for text in (node.value for node in nodes(ast.Constant) if isinstance(node.value, str)):
        if "->" in text and " " not in text:
            ranks += [sum(letter in ACTIVE.letters for letter in word) for word in re.split(",|->", text)]
    for shape in nodes(ast.Tuple):
        ranks.append(sum(isinstance(size, ast.Name) and size.id == "na" for size in shape.elts))
    assert len(ranks) > 10_000
    assert max(ranks) == 6


def test_each_kernel_documents_its_shapes_and_scaling():
    kernels = [
        node for path, tree in TREES.items() if path.parent.name != "mradc_generated" for node in tree.body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
    ]  # fmt: skip
    assert len(kernels) > 100
    for kernel in kernels:
        text = ast.get_docstring(kernel)
        assert "Returns:" in text and "Scaling:" in text
        assert all(f"{arg.arg}: (" in text for arg in kernel.args.kwonlyargs if arg.annotation.id == "Array")


def test_no_function_is_longer_than_300_lines():
    assert max(node.end_lineno - node.lineno + 1 for node in nodes(ast.FunctionDef)) <= 300


def test_each_part_of_a_kernel_is_called_once_and_says_what_it_computes():
    total = 0
    for tree in (tree for path, tree in TREES.items() if path.parent.name != "mradc_generated"):
        parts = [node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name.startswith("_")]
        called = [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for part in parts:
            assert called.count(part.name) == 1
            assert re.fullmatch(r"(Terms|Factors) of \w+\[.*", ast.get_docstring(part))
        total += len(parts)
    assert total > 100


@pytest.mark.parametrize(
    ("imports", "absent"),
    [
        ("mradc_generated.ip, mradc_generated.ea, mradc_generated.amplitudes", "pyscf scipy sqa mradc_runtime"),
        ("mradc_generated.arguments", "mradc_generated.ip mradc_generated.amplitudes mradc_generated.densities"),
        ("sqa", "pyscf generator mradc_generated mradc_runtime sympy"),
        ("mradc_runtime", "sqa generator sympy"),
    ],
)
def test_imports_run_one_way(imports, absent):
    code = f"import sys, {imports}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert set(loaded.split()).isdisjoint(absent.split())
