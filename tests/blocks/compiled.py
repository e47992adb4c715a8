"""Records what the blocks do as OpenPLC's compiler builds them. Run it after changing a block:

    python -m tests.blocks.compiled FOLDER/OpenPLC_v3/webserver

That folder is of an installed OpenPLC v3, and so has `iec2c`, `lib` and `core/lib`.
"""

import ctypes
import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.blocks.interpreter import FOLDER, Block, source
from tests.blocks.stories import STORIES, checksum

RECORD = Path(__file__).with_name("compiled.json")
_HEAD = """
#include "iec_std_lib.h"
#include "POUS.h"
#include "POUS.c"
TIME __CURRENT_TIME;
static TIME as_time(double ms) { TIME t = {(long)ms / 1000, (long)ms % 1000 * 1000000}; return t; }
static double as_ms(TIME t) { return t.tv_sec * 1e3 + t.tv_nsec / 1e6; }
"""


def _accessors(name):
    """Return C++ for one instance: to run a cycle, and to clear, set and get each variable."""
    block = name.upper()
    yield f"static {block} live{name};"
    yield f'extern "C" void begin{name}() {{ {block}_init__(&live{name}, 0); }}'
    yield f"""extern "C" void cycle{name}(double ms)
        {{ __CURRENT_TIME = as_time(ms); {block}_body__(&live{name}); }}"""
    for variable, kind in Block(name).types.items():
        member, to, back = variable.upper(), *(("as_time", "as_ms") if kind == "TIME" else ("", ""))
        live = f"live{name}.{member}"
        yield f"""extern "C" void clear{name}{variable}()
            {{ {block} fresh = {{}}; {block}_init__(&fresh, 0); {live} = fresh.{member}; }}"""
        if kind != "TON":
            yield f'extern "C" void set{name}{variable}(double x) {{ {live}.value = {to}(x); }}'
            yield f'extern "C" double get{name}{variable}() {{ return {back}({live}.value); }}'


def build(openplc, folder):
    """Compile the whole example program, with OpenPLC's own options."""
    (folder / "program.st").write_text(source() + (FOLDER / "openplc.st").read_text())
    options = ["-f", "-l", "-p", "-r", "-R", "-a", "-T", folder]
    subprocess.run(["./iec2c", *options, folder / "program.st"], cwd=openplc, check=True)
    lines = [_HEAD, *(line for name in STORIES for line in _accessors(name))]
    # The example's located variables are declared, and never used.
    lines.insert(1, "#define __LOCATED_VAR(type, name, ...) type *name;")
    lines.insert(2, '#include "LOCATED_VARIABLES.h"')
    (folder / "blocks.cpp").write_text("\n".join(lines))
    # -O1 leaves out OpenPLC's own blocks, which would need its runtime.
    command = ["g++", "-w", "-O1", "-shared", "-fPIC", "-I", openplc / "core/lib", "blocks.cpp"]
    subprocess.run([*command, "-o", "blocks.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "blocks.so"))


class CompiledBlock:
    """It works as the interpreter's `Block` does."""

    def __init__(self, library, name):
        self._library, self._name, self.types = library, name, Block(name).types
        self._call("begin", "")
        self.clear(self.types)

    def _call(self, verb, variable, *numbers):
        function = self._library[f"{verb}{self._name}{variable}"]
        function.restype = ctypes.c_double
        return function(*map(ctypes.c_double, numbers))

    def clear(self, names):
        for name in names:
            self._call("clear", name)

    def cycle(self, now, **inputs):
        for name, value in inputs.items():
            self._call("set", name, value)
        self._call("cycle", "", now)
        kinds = {"BOOL": bool, "INT": int, "TIME": int, "REAL": float}
        return {n: kinds[k](self._call("get", n)) for n, k in self.types.items() if k != "TON"}


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        compiled = partial(CompiledBlock, build(Path(sys.argv[1]).resolve(), Path(scratch)))
        checksums = {name: checksum(compiled, name) for name in STORIES}
    RECORD.write_text(json.dumps(checksums, indent=2) + "\n")
