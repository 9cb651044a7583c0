"""Where a private name of Numba's or a file of Dask's is gone, the public way does the work."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from morphchain.batch import pools

# As patterns for Numba's own source. The last is not llvmlite's public function of that name.
PRIVATE = (
    *("AppDirs", "Compiler", "CPUDispatcher", "CPUTargetOptions", "global_compiler_lock", "_nrt"),
    *("no_cfunc_wrapper", "no_cpython_wrapper", "add_overload", "define_pipelines", "passes"),
    *("create_library", "enable_object_caching", "add_ir_module", "get_executable", "subtarget"),
    *("_optimize_final_module", "_finalize_final_module", "_finalized"),
    r"(?<!ll\.)get_host_cpu_features",
)
# It takes a kernel with helpers, routines that call each other, and code that LLVM makes for us.
SCRIPT = """
import numba, numpy as np, morphchain as mc
image = np.zeros((400, 400), "u1")
image[5:10, 5:10] = 9
print(mc.flood(image, (6, 6)).sum(), mc.erosion(image[:20, :20]).sum(), numba.__file__)
from morphchain.algorithms.ranks import network_code
print(mc.median(image, np.ones((3, 3))).sum(), network_code.code_for.cache_info().misses)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        pytest.param(PRIVATE, id="all"),
        *(pytest.param([name], id=name, marks=pytest.mark.sweep) for name in PRIVATE),
    ],
)
def test_a_numba_that_has_renamed_them(tmp_path, names):
    ignored = shutil.ignore_patterns("tests", "cuda", "__pycache__")
    copy = shutil.copytree(Path(numba.__file__).parent, tmp_path / "numba", ignore=ignored)
    word = re.compile(rf"\b({'|'.join(names)})\b")
    found = 0
    for file in copy.rglob("*.py"):
        text, count = word.subn(r"\1_renamed", file.read_text("utf-8"))
        file.write_text(text, "utf-8")
        found += count
    assert found
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT]
    ran = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ran.stdout.split() == ["25", "81", str(copy / "__init__.py"), "189", "1"], ran.stderr


@pytest.mark.parametrize("text", [None, "from .utils import MEMORY_LIMIT", "LIMIT = 1"])
def test_a_dask_whose_file_on_memory_has_changed(tmp_path, monkeypatch, text):
    expected = pools._half_of_the_memory()
    if text:
        (tmp_path / "system.py").write_text(text)
    moved = type("Spec", (), {"origin": tmp_path / "__init__.py"})
    monkeypatch.setattr(pools, "find_spec", lambda _: moved)
    assert pools._half_of_the_memory() == expected
