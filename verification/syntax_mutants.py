"""Small wrong edits of any numerical function, found in its syntax tree and installed in memory."""

from __future__ import annotations

import ast
import gc
import inspect
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from importlib import import_module
from types import CodeType, FunctionType, ModuleType

_OPPOSITE: dict[type, str] = {ast.Add: "-", ast.Sub: "+"}


@dataclass(frozen=True)
class Mutant:
    """The node at `place` in `ast.walk` of the module's tree, written as `new`."""

    module: ModuleType
    function: str
    lines: range
    place: int
    kind: str
    new: str

    def install(self) -> None:
        """For good, so call it in a process of its own. It reaches every name that the function was imported by."""
        tree = ast.parse(inspect.getsource(self.module))
        target, (statement,) = list(ast.walk(tree))[self.place], ast.parse(self.new).body
        replacement = statement.value if isinstance(statement, ast.Expr) else statement
        for node in ast.walk(replacement):
            ast.copy_location(node, target)

        class Replace(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> ast.AST:
                return replacement if node is target else self.generic_visit(node)

        path = inspect.getfile(self.module)
        Replace().visit(tree)
        mutated = {_key(code): code for code in _nested(compile(tree, path, "exec"))}
        for code in _nested(compile(inspect.getsource(self.module), path, "exec")):
            if code.co_qualname == self.function:
                for function in _live_functions(code):
                    function.__code__ = mutated[_key(code)]


def _key(code: CodeType) -> tuple[str, str, int]:
    return code.co_filename, code.co_qualname, code.co_firstlineno


def _nested(code: CodeType) -> Iterator[CodeType]:
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from (each, *_nested(each))


def _live_functions(code: CodeType) -> list[FunctionType]:
    """Whatever decorator holds them."""
    functions = [each for each in gc.get_objects() if type(each) is FunctionType]
    return [each for each in functions if each.__code__.co_name == code.co_name and _key(each.__code__) == _key(code)]


def mutants(target: str, spared: Collection[str] = ()) -> list[Mutant]:
    """Of a module, a class or a function, as "package.module" or "package.module:Class.method".

    Functions, calls and assignments with a name in `spared` are left as they are.
    """
    name, _, inside = target.partition(":")
    module = import_module(name)
    tree = ast.parse(inspect.getsource(module))
    places = {node: place for place, node in enumerate(ast.walk(tree))}
    found = [
        Mutant(module, function, range(node.lineno, (node.end_lineno or 0) + 1), places[node], kind, new)
        for function, definition in _functions(tree)
        if definition.name not in spared and (not inside or f"{function}.".startswith(f"{inside}."))
        for statement in definition.body
        for node in _computing(statement, spared)
        for kind, new in _edits(node)
    ]
    if not found:
        raise LookupError(f"{target} holds nothing to mutate: was it moved or renamed?")
    return found


def _functions(scope: ast.Module | ast.ClassDef, prefix: str = "") -> Iterator[tuple[str, ast.FunctionDef]]:
    for node in scope.body:
        if isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node
        elif isinstance(node, ast.ClassDef):
            yield from _functions(node, f"{prefix}{node.name}.")


def _computing(node: ast.AST, spared: Collection[str]) -> Iterator[ast.expr | ast.stmt]:
    """A node and those below it, but for the text of messages."""
    match node:
        case ast.JoinedStr() | ast.Raise() | ast.Assert():
            return
        case ast.Call(name) | ast.Assign([name]) | ast.AugAssign(name):
            if any(part in spared for part in ast.unparse(name).split(".")):
                return
    if isinstance(node, ast.expr | ast.stmt):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from _computing(child, spared)


def _edits(node: ast.expr | ast.stmt) -> Iterator[tuple[str, str]]:
    """The kind and the source of each replacement."""

    def text(part: ast.AST) -> str:
        return f"({ast.unparse(part)})"

    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            yield "sign", f"{text(left)} {_OPPOSITE[type(op)]} {text(right)}"
            yield "dropped", text(left)
        case ast.BinOp(left, ast.MatMult(), right):
            yield "factor", f"1.01 * {text(node)}"
            if not _is_transposed(right):
                yield "transpose", f"{text(left)} @ {text(right)}.T"
        case ast.BinOp(_, ast.Mult() | ast.Div()):
            yield "factor", f"1.01 * {text(node)}"
        case ast.AugAssign(target, op, value):
            for kind, factor in ("sign", -1), ("factor", 1.01):
                scaled = ast.BinOp(ast.Constant(factor), ast.Mult(), value)
                yield kind, ast.unparse(ast.AugAssign(target, op, scaled))
            yield "dropped", "pass"
        case ast.UnaryOp(ast.USub(), operand) if not isinstance(operand, ast.Constant):
            yield "sign", text(operand)
        case ast.Attribute(value, "T"):
            yield "transpose", text(value)
        case ast.Attribute(value, "apply_transposed"):
            yield "transpose", f"{text(value)}.apply"
        case ast.Call(ast.Attribute(_, "sqrt"), [argument]):
            yield "power", text(argument)
        case ast.Call(ast.Attribute(_, "maximum" | "minimum"), [argument, _]):
            yield "choice", text(argument)
        case ast.IfExp(_, body, orelse):
            yield from (("choice", text(each)) for each in (body, orelse))
        case ast.Compare(left, [ast.LtE() | ast.Lt() as op], [right]):
            yield "choice", f"{text(left)} {'<' if isinstance(op, ast.LtE) else '>='} {text(right)}"
        case ast.Compare(left, [ast.Gt()], [right]):
            yield "choice", f"{text(left)} <= {text(right)}"
        case ast.ListComp():
            yield "dropped", f"{text(node)}[:-1]"
        case ast.For(target, items, body, orelse):
            shorter = ast.parse(f"list({text(items)})[:-1]", mode="eval").body
            yield "dropped", ast.unparse(ast.For(target, shorter, body, orelse, lineno=0))
        case ast.If(_, body, orelse):
            yield "dropped", ast.unparse(ast.If(ast.Constant(False), body, orelse))


def _is_transposed(node: ast.expr) -> bool:
    return isinstance(node, ast.Attribute) and node.attr == "T"
