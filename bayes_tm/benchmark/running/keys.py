"""A digest of a task and its function, which changes whenever their result could."""

import dis
import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections import Counter
from collections.abc import Iterator, Sequence
from copyreg import dispatch_table
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tm.errors import InputError
from bayes_tm.version import __version__


def task_keys(function: Any, tasks: Sequence[Any]) -> list[str]:
    """One key per task, the same in every process. Repeats of a task get keys of their own."""
    study = _digest((__version__, function), "the function")
    repeats: Counter[str] = Counter()
    keys = []
    for index, task in enumerate(tasks):
        digest = _digest(task, f"task {index}")
        repeats[digest] += 1
        keys.append(hashlib.sha256(f"{study} {digest} {repeats[digest]}".encode()).hexdigest()[:32])
    return keys


def _digest(value: Any, name: str) -> str:
    try:
        return _Digester().digest(value).hex()
    except Exception as error:
        raise InputError(
            f"{name} holds an object that a store cannot recognise in a later run: {error}. "
            "Create that object inside the function, or run without a store."
        ) from error


class _Digester:
    """Hashes by content. A pickle would not do: its bytes vary from one process to the next,
    and it holds only the name of an importable function, however that has been edited."""

    def __init__(self) -> None:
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
            return [value.__name__, _release(value.__name__)]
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
            return [reduced, getattr(value, "__wrapped__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def definition(self, value: Any) -> list[Any]:
        """A library's function or class counts by name and release, a user's by its code."""
        if value in self.definitions:
            return [self.definitions[value]]
        self.definitions[value] = len(self.definitions)
        release = _release(value.__module__)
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
        if _release(value.__globals__.get("__name__")) is None:
            parts.append(_globals_used(value, cells))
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


def _globals_used(function: types.FunctionType, cells: list[Any]) -> dict[str, Any]:
    """The globals that a function reads, with what it may read from the user's own modules."""
    steps = list(_instructions(function.__code__))
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    used = {name: function.__globals__[name] for name in sorted(read & function.__globals__.keys())}
    reached, visited = [*used.values(), *cells], set()
    for module in reached:
        own = isinstance(module, types.ModuleType) and _release(module.__name__) is None
        if own and module not in visited:
            visited.add(module)
            for name in sorted(attributes & vars(module).keys()):
                used[f"{module.__name__}.{name}"] = vars(module)[name]
                reached.append(vars(module)[name])
    return used


@functools.cache
def _release(module: str | None) -> str | None:
    """What identifies the installed code of a module, or None for a user's own module."""
    package = (module or "").partition(".")[0]
    if package == "bayes_tm":  # a checkout changes while its version stands still
        sources = sorted(Path(__file__).parents[2].rglob("*.py"))
        return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    if package == "__main__" or module not in sys.modules:
        return None
    if package in sys.builtin_module_names:
        return ""
    file = getattr(sys.modules[module], "__file__", None)
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    if file and any(Path(file).is_relative_to(folder) for folder in libraries):
        return str(getattr(sys.modules.get(package), "__version__", ""))
    return None
