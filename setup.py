"""Builds the kernels once for each instruction set. The rest is in pyproject.toml.

KOUEXT_AVX=0 builds for the baseline alone. KOUEXT_CHECKED=1 adds bounds checks and sanitizers.
"""

import os
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("KOUEXT_CHECKED") == "1"
AVX = os.environ.get("KOUEXT_AVX") != "0"
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")  # Free-threaded Python has none.
VECTORISED = ["jump", "banded", "events", "projection", "rays", "stencil", "vectors"]
PLAIN = [
    "cpu",
    "absorption",
    "boundary",
    "cells",
    "estimates",
    "kinks",
    "kouext_pool",
    "lagrange",
    "replay",
]
PLAIN += ["dupire", "stretching", "strikes", "tables"]
INSTRUCTION_SETS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"],
}
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "binding": False,
    "freethreading_compatible": True,
    "show_performance_hints": not CHECKED,
}

# Only the compiler knows its target in a cross build. A universal build for macOS fails this probe
# on its Arm half, and so gets the baseline alone.
X86_PROBE = "#ifndef __x86_64__\n#error\n#endif\n"


def extension(package: str, name: str, flags: list[str]) -> Extension:
    macros = LIMITED_API * [("Py_LIMITED_API", "0x030B0000")] + CHECKED * [("KOUEXT_CHECKED", "1")]
    return Extension(
        f"{package}.{name}",
        [f"src_pyx/{name}.pyx"],
        depends=["src_pyx/simd.h"],
        include_dirs=["src_pyx", numpy.get_include()],
        define_macros=macros,
        extra_compile_args=list(flags),
        py_limited_api=LIMITED_API,
    )


class Build(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def accepts(self, flags: list[str], source: str = "") -> bool:
        """Whether `source` compiles and links with `flags`, which are written as for GCC."""
        if self.compiler.compiler_type != "unix":
            return False
        with tempfile.TemporaryDirectory() as folder:
            code, compiled, linked = (Path(folder, f"probe.{end}") for end in ("c", "o", "so"))
            code.write_text(source + "int probe;\n")
            commands = (
                [*self.compiler.compiler_so, *flags, "-c", code, "-o", compiled],
                [*self.compiler.linker_so, *flags, compiled, "-o", linked],
            )
            return not any(subprocess.run(c, capture_output=True).returncode for c in commands)

    def flags(self) -> tuple[list[str], list[str]]:
        """The flags for compiling and for linking that all modules share."""
        if self.compiler.compiler_type == "msvc":
            self.parallel = None  # Its set-up on first use is not safe among threads.
            return ["/O2"], []
        if CHECKED:
            both = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            return ["-Og", "-g1", "-fno-wrapv", *both], both
        # A strip stays in registers only if the loops over it are unrolled in full.
        unroll = ["--param=max-completely-peeled-insns=4000"]
        unroll *= self.accepts([*unroll, "-Werror"])
        # Never -march=native, which ties a wheel to one CPU, nor -ffast-math, which changes the
        # floating-point mode of the whole process.
        return ["-O3", "-g0", "-fno-wrapv", *unroll], []

    def build_extensions(self) -> None:
        compiling, linking = self.flags()
        sets = INSTRUCTION_SETS.values()
        usable = [f for f in sets if not f or (AVX and self.accepts(f, X86_PROBE))]
        self.extensions[:] = [e for e in self.extensions if e.extra_compile_args in usable]

        # Setuptools goes by the age of files alone, so a file must change when the flags do.
        stamp = Path(self.build_temp, "flags.txt")
        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        settings = repr((commands, compiling, linking, usable, CHECKED))
        if not stamp.exists() or stamp.read_text() != settings:
            stamp.parent.mkdir(parents=True, exist_ok=True)
            stamp.write_text(settings)

        for module in self.extensions:
            folder = f"build/{'checked/c' if CHECKED else 'c'}/{module.name.rpartition('.')[0]}"
            [translated] = cythonize(
                module, build_dir=folder, compiler_directives=DIRECTIVES, quiet=True
            )
            module.sources = translated.sources
            module.depends.append(str(stamp))
            module.extra_compile_args += compiling
            module.extra_link_args += linking
        super().build_extensions()


modules = [extension("kouext._kernels", name, []) for name in PLAIN]
for simd, flags in INSTRUCTION_SETS.items():
    modules += [extension(f"kouext._kernels.{simd}", name, flags) for name in VECTORISED]

setup(
    ext_modules=modules,
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)
