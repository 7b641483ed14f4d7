"""Whatever happens to the disk cache, a kernel gives the right answer."""

import importlib.util
import os
import sys
from pathlib import Path

import numba
import pytest

import pymc_stable
from pymc_stable._kernels.jit import cache
from pymc_stable._kernels.jit import decorators as jit
from tests.processes import finish, start

SOURCE = """
from pymc_stable._kernels.jit.decorators import kernel

@kernel
def double(x):
    return 2 * x
"""
on_posix = pytest.mark.skipif(os.name != "posix", reason="it limits the size of a process's files")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """It holds the module `kernels`, and the user's cache folder."""
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_, **__: tmp_path / "user")
    return tmp_path


def compiles(folder):
    """Whether a fresh copy of the kernel needs the compiler."""
    spec = importlib.util.spec_from_file_location("kernels", folder / "kernels.py")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "kernels", module)
        exec(compile((folder / "kernels.py").read_text(), spec.origin, "exec"), vars(module))
        assert module.double(21) == 42
    return bool(module.double.stats.cache_misses)


def refuse_writes(monkeypatch, under):
    write = Path.write_bytes

    def guarded(path, content):
        if path.is_relative_to(under):
            raise PermissionError(13, "Permission denied")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", guarded)


def in_a_process(folder, argument="21", first=""):
    program = f"import sys; sys.path.append({str(folder)!r}); from kernels import double\n"
    return start(f"{program}{first}\nprint(double({argument}))", NUMBA_CACHE_DIR=folder / "cache")


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[:500] + bytes(500) + old[1000:],
        lambda old: old[:-100] + bytes([old[-100] ^ 1]) + old[-99:],
    ],
    ids=["emptied", "truncated", "a block of zeros", "one bit"],
)
def test_a_damaged_file_is_rebuilt(folder, damage):
    assert [compiles(folder), compiles(folder)] == [True, False]
    [file] = folder.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(folder), compiles(folder)] == [True, False]


def test_it_follows_the_source_and_the_compiler_but_not_the_files_date(folder, monkeypatch):
    assert compiles(folder)
    os.utime(folder / "kernels.py", (0, 0))  # as when an image is unpacked
    assert not compiles(folder)
    (folder / "kernels.py").write_text(SOURCE.replace("2 * x", "x + x"))
    assert compiles(folder)
    monkeypatch.setattr(numba, "__version__", "another")
    assert compiles(folder)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert compiles(folder)


def test_the_key_follows_a_kernels_callees(monkeypatch):
    entry, read = (
        str(Path(pymc_stable.__file__).parent / "_kernels/stable/evaluate.py"),
        Path.read_bytes,
    )
    before = jit.fingerprint(entry)
    monkeypatch.setattr(Path, "read_bytes", lambda p: read(p) + b"#" * (p.name == "fft.py"))
    assert jit.fingerprint(entry) != before


def test_a_filled_cache_serves_a_user_who_may_not_write(folder, monkeypatch):
    assert compiles(folder)
    refuse_writes(monkeypatch, folder)
    assert not compiles(folder)


def test_a_read_only_package_uses_the_users_folder(folder, monkeypatch, caplog):
    refuse_writes(monkeypatch, folder / "__pycache__")
    assert [compiles(folder), compiles(folder)] == [True, False]
    assert not caplog.messages


def test_a_kernel_runs_where_nothing_can_be_stored(folder, monkeypatch, caplog):
    refuse_writes(monkeypatch, folder)
    assert [compiles(folder), compiles(folder)] == [True, True]
    [message] = caplog.messages
    assert "Permission denied" in message
    assert "NUMBA_CACHE_DIR" in message


@on_posix
@pytest.mark.long
@pytest.mark.parametrize("is_killed", [False, True], ids=["a full disk", "killed"])
def test_a_write_that_stops_halfway(folder, is_killed):
    limit = (
        "import resource as r, signal as s\n"
        "r.setrlimit(r.RLIMIT_FSIZE, (1000, 1000)); r.setrlimit(r.RLIMIT_CORE, (0, 0))\n"
        "sys.dont_write_bytecode = True\n"
        f"s.signal(s.SIGXFSZ, s.SIG_{'DFL' if is_killed else 'IGN'})"
    )
    stopped = finish(in_a_process(folder, first=limit))
    left = [file.stat().st_size for file in folder.glob("cache/*/*")]
    if is_killed:
        assert (stopped.stdout, left) == ("", [1000])
    else:
        assert (stopped.stdout, left) == ("42\n", [])
        assert "cannot store" in stopped.stderr
    cold, warm = (finish(in_a_process(folder, "double(1.5) + double(2)")) for _ in range(2))
    assert cold.stdout == warm.stdout == "14.0\n"
    assert (cold.stderr.count("compiling"), warm.stderr) == (1, "")  # for two signatures


@pytest.mark.long
def test_several_processes_compile_at_once(folder):
    arguments = ["21", "21", "0.25", "1j"]
    together = [in_a_process(folder, argument) for argument in arguments]
    assert [finish(each).stdout for each in together] == ["42\n", "42\n", "0.5\n", "2j\n"]
    later = finish(in_a_process(folder, "21), double(0.25), double(1j"))
    assert (later.stdout, later.stderr) == ("42 0.5 2j\n", "")
