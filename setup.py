"""Builds the kernels once for each instruction set. The rest is in pyproject.toml.

KOUEXT_OPENMP=0 builds without threads. KOUEXT_CHECKED=1 adds bounds checks and sanitizers.
"""

import os
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CHECKED = os.environ.get("KOUEXT_CHECKED") == "1"
VECTORISED = ["jump", "banded", "stencil", "vectors"]
PLAIN = ["cpu", "cells", "lagrange"]
INSTRUCTION_SETS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):  # Not Windows, whose compiler has no vector types.
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"]


def extensions(package: str, names: list[str], flags: list[str]) -> list[Extension]:
    modules = [
        Extension(
            f"{package}.{name}",
            [f"src_pyx/{name}.pyx"],
            depends=["src_pyx/simd.h"],
            include_dirs=["src_pyx"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")] + CHECKED * [("KOUEXT_CHECKED", "1")],
            extra_compile_args=list(flags),
            py_limited_api=True,
        )
        for name in names
    ]
    return cythonize(
        modules,
        build_dir=f"build/{'checked' if CHECKED else 'c'}/{package}",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
        },
    )


class Build(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def accepts(self, flag: str, source: str = "int main(void) { return 0; }") -> bool:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "probe.c")
            path.write_text(source)
            try:
                flags = [flag, "-Werror"]
                objects = self.compiler.compile([str(path)], folder, extra_postargs=flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flags)
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        threads = os.environ.get("KOUEXT_OPENMP") != "0"
        if self.compiler.compiler_type == "msvc":
            compiling, linking = ["/O2"] + threads * ["/openmp"], []
        else:
            # Never -march=native, which ties a wheel to one CPU, nor -ffast-math, which changes
            # the floating-point mode of the whole process.
            compiling, linking = ["-O3", "-g0", "-fno-wrapv"], []
            # A strip stays in registers only if the loops over it are unrolled in full.
            unroll = "--param=max-completely-peeled-insns=4000"
            compiling += [unroll] if self.accepts(unroll) else []
            probe = "#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }"
            if threads and self.accepts("-fopenmp", probe):
                linking += ["-fopenmp"]
            if CHECKED:
                compiling = ["-O1", "-g1", "-fno-wrapv"]
                linking += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            compiling += linking
        for extension in self.extensions:
            extension.extra_compile_args += compiling
            extension.extra_link_args += linking
        super().build_extensions()


modules = extensions("kouext._kernels", PLAIN, [])
for name, flags in INSTRUCTION_SETS.items():
    modules += extensions(f"kouext._kernels.{name}", VECTORISED, flags)

setup(
    ext_modules=modules,
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
