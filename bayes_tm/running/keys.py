"""A digest of a task and its function, which changes whenever their result could."""

import dis
import functools
import hashlib
import sys
import types
from collections import Counter
from collections.abc import Iterator, Sequence
from copyreg import dispatch_table
from typing import Any

import numpy as np

from bayes_tm.errors import InputError
from bayes_tm.running.sources import Sources, by_version
from bayes_tm.version import __version__

KEY_LENGTH = 32


def task_keys(function: Any, tasks: Sequence[Any]) -> list[str]:
    """One key per task, the same in every process. Repeats of a task get keys of their own."""
    sources = Sources()
    study = _digest((__version__, function), "the function", sources)
    repeats: Counter[str] = Counter()
    keys = []
    for index, task in enumerate(tasks):
        digest = _digest(task, f"task {index}", sources)
        repeats[digest] += 1
        whole = hashlib.sha256(f"{study} {digest} {repeats[digest]}".encode())
        keys.append(whole.hexdigest()[:KEY_LENGTH])
    return keys


def _digest(value: Any, name: str, sources: Sources) -> str:
    try:
        return _Digester(sources).digest(value).hex()
    except Exception as error:
        raise InputError(
            f"{name} holds an object that a store cannot recognise in a later run: {error}. "
            "Create that object inside the function, or run without a store."
        ) from error


class _Digester:
    """Hashes by content. A pickle would not do: its bytes vary from one process to the next,
    and it holds only the name of an importable function, however that has been edited."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.open: list[int] = []
        self.definitions: dict[Any, int] = {}

    def digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind is bytes:
            content = value
        elif value is None or value is ... or kind in (bool, int, float, complex, str):
            content = ascii(value).encode()
        elif id(value) in self.open:
            content = b"cycle %d" % self.open.index(id(value))
        else:
            self.open.append(id(value))
            content = b"".join([self.digest(part) for part in self.parts(value)])
            self.open.pop()
        return hashlib.sha256(kind.__name__.encode() + b":" + content).digest()

    def parts(self, value: Any) -> Sequence[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return value
        if kind in (dict, types.MappingProxyType):
            return list(value.items())
        if kind in (set, frozenset):
            return sorted(self.digest(item) for item in value)
        if kind is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, content]
        if isinstance(value, type | types.FunctionType):
            return self.definition(value)
        if isinstance(value, types.ModuleType):
            # Any part of a module may be reached, by `getattr` or by a function that is handed it.
            release = self.sources.release(value.__name__)
            return [
                value.__name__,
                self.sources.whole(value.__name__) if release is None else release,
            ]
        if isinstance(value, types.CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_exceptiontable, names]
        if isinstance(value, types.MethodType | classmethod | staticmethod):
            return [value.__func__, getattr(value, "__self__", None)]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if value is np.random.mtrand._rand:  # seeded anew in each process; SciPy's priors hold it
            return []
        reduced = dispatch_table[kind](value) if kind in dispatch_table else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            wrapped, module = (
                getattr(value, "__wrapped__", None),
                getattr(value, "__module__", None),
            )
            compiled = wrapped is None and module and not by_version(module.partition(".")[0])
            return [reduced, wrapped, *([self.sources.release(module)] if compiled else [])]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def definition(self, value: Any) -> list[Any]:
        """A library's function or class counts by name and release, a user's by its code."""
        if value in self.definitions:
            return [self.definitions[value]]
        self.definitions[value] = len(self.definitions)
        release = self.sources.release(value.__module__)
        parts = [value.__module__, value.__qualname__, release]
        # Lambdas and what a factory made share a name, as in "make.<locals>.fit".
        if release is not None and "<" not in value.__qualname__:
            named = getattr(sys.modules[value.__module__], value.__name__, None)
            if isinstance(value, type) or named is value:
                return parts
        if isinstance(value, type):
            members = {
                name: member
                for name, member in sorted(vars(value).items())
                if name != "_abc_impl"
                and (not name.startswith("__") or isinstance(member, types.FunctionType))
            }
            return [*parts, value.__bases__, members]
        cells = [_content(cell) for cell in value.__closure__ or ()]
        parts += [value.__code__, value.__defaults__, value.__kwdefaults__, cells]
        if self.sources.release(value.__globals__.get("__name__")) is None:
            parts.append(_globals_used(value, cells, self.sources))
            parts += [part for module in _imports(value) for part in self.sources.whole(module)]
        return parts


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that is not assigned yet
        return None


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imports(function: types.FunctionType) -> list[str]:
    """The modules that a function imports when it runs."""
    steps = [step for step in _instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
    package = function.__globals__.get("__package__") or "__main__"
    # The number of leading dots is loaded two steps before the import.
    return [
        package if steps[index - 2].argval else step.argval
        for index, step in enumerate(steps)
        if step.opname == "IMPORT_NAME"
    ]


def _globals_used(
    function: types.FunctionType, cells: list[Any], sources: Sources
) -> dict[str, Any]:
    """The globals that a function reads, with what it may read from the user's own modules."""
    steps = list(_instructions(function.__code__))
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    used = {name: function.__globals__[name] for name in sorted(read & function.__globals__.keys())}
    reached, visited = [*used.values(), *cells], set()
    for module in reached:
        own = isinstance(module, types.ModuleType) and sources.release(module.__name__) is None
        if own and module not in visited:
            visited.add(module)
            for name in sorted(attributes & vars(module).keys()):
                used[f"{module.__name__}.{name}"] = vars(module)[name]
                reached.append(vars(module)[name])
    return used
