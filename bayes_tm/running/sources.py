"""What identifies the code behind a module: a library's version, or the files of a package."""

import hashlib
import re
import site
import sys
import sysconfig
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

_VERSIONED = {"matplotlib", "numpy", "pandas", "scipy", "xarray"}
"""These are large, and do not change under one version. No other package is trusted not to."""

_LARGEST_READ = 1 << 24
"""A larger file, such as a compiled library or a table of data, counts by its size and date."""

_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+(\w+)[\w. \t]*import|import[ \t]+([\w., \t]+))", re.M)

_seen: dict[str, list[str]] = {}


class Sources:
    """Looks at each package once. Make a new one for each study: files change between two."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}

    def release(self, module: str | None) -> str | None:
        """Return what identifies an installed module, or None for one of the user's own.

        An editable install lies outside the folders of libraries, so it is the user's own.
        """
        package = (module or "").partition(".")[0]
        if package == "__main__" or module not in sys.modules:
            return None
        if package in sys.builtin_module_names:
            return ""
        file = getattr(sys.modules[module], "__file__", None)
        if not file or not (_installed(package, Path(file)) or _compiled(file)):
            return None
        if by_version(package):
            return str(getattr(sys.modules.get(package), "__version__", ""))
        return self._files(package)

    def whole(self, module: str) -> list[str]:
        """Return what identifies a module's package, imported yet or not, with its submodules.

        The user's own packages are followed into whatever they import.
        """
        packages, found = [module.partition(".")[0]], []
        for package in packages:
            if package in _VERSIONED and _places(package):
                found.append(f"{package} {__import__(package).__version__}")
            elif not by_version(package) and (places := _places(package)):
                found.append(f"{package} {self._files(package)}")
                if not _installed(package, places[0]):
                    packages += sorted(_imported(package) - set(packages))
        return found

    def _files(self, package: str) -> str:
        if package not in self._digests:
            listed = [(name, _content(path)) for name, path in _listing(package).items()]
            digest = hashlib.sha256(repr(listed).encode()).hexdigest()
            # A process goes on running what it imported first. Its results must not pass for
            # those of the new files, so each state that it has seen counts.
            states = _seen.setdefault(package, [digest])
            if states[-1] != digest:
                states.append(digest)
            self._digests[package] = " ".join(states)
        return self._digests[package]


def by_version(package: str) -> bool:
    """Whether a package is Python's own, or a library whose version says all."""
    if package in sys.stdlib_module_names:  # unless a file of the user's has taken the name
        return all(_installed(package, place) for place in _places(package))
    return package in _VERSIONED


def _installed(package: str, path: Path) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return package == "bayes_tm" or any(path.is_relative_to(folder) for folder in folders)


def _compiled(file: str) -> bool:
    return file.endswith(tuple(EXTENSION_SUFFIXES))


def _places(package: str) -> list[Path]:
    """Return the folders of a package, or the file of a lone module, without importing it."""
    try:
        spec = None if package == "__main__" else find_spec(package)
    except (ImportError, ValueError):  # made in memory
        return []
    if spec is None:
        return []
    lone = [spec.origin] if spec.has_location and spec.origin else []
    return [Path(place) for place in spec.submodule_search_locations or lone]


def _listing(package: str) -> dict[str, Path]:
    """Return an installed package's files. Of the user's own, take the code, not the results."""
    files = {}
    for number, place in enumerate(_places(package)):
        data_too = package != "bayes_tm" and _installed(package, place)
        for path in sorted(place.rglob("*")) if place.is_dir() else [place]:
            name = path.relative_to(place.parent)
            wanted = data_too or path.suffix == ".py" or _compiled(path.name)
            hidden = any(part.startswith((".", "__pycache__")) for part in name.parts[1:])
            if wanted and not hidden and path.is_file():
                files[f"{number}/{name.as_posix()}"] = path
    return files


def _imported(package: str) -> set[str]:
    names = set()
    for path in _listing(package).values():
        for single, several in _IMPORT.findall(path.read_bytes() if path.suffix == ".py" else b""):
            names |= set(re.findall(r"(?:^|,)\s*(\w+)", (single or several).decode()))
    return names


def _content(path: Path) -> str:
    status = path.stat()
    if status.st_size > _LARGEST_READ:
        return f"{status.st_size} {status.st_mtime_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()
