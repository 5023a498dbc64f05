"""Run LLVM's optimiser once for each kernel. This uses Numba's private API.

By itself, Numba optimises each function three times and makes machine code of it. It then does all
that again within each caller, which is about half of the time to compile.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _KernelCode(codegen.JITCodeLibrary):
    """The code of a kernel, with all the functions that it inlines."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Products are already vector code, so higher levels make the kernels no faster.
        builder = self._codegen._pass_builder(opt=1)
        builder.getModulePassManager().run(self._final_module, builder)

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        # Numba would store all the LLVM code too, for callers to inline, and parse it at each load.
        # No kernel calls another, so the names of the functions are enough.
        defined = [f.name for f in self._final_module.functions if not f.is_declaration]
        stubs = "".join(f'define void @"{name}"() {{ ret void }}\n' for name in defined)
        bitcode = binding.parse_assembly(stubs).as_bitcode()
        return self.name, "object", (self._get_compiled_object(), bitcode)


class _InlinedCode(_KernelCode):
    """The code of an inlined function. It is left as it is until a kernel includes it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Numba would go on to write an address into the machine code, of which there is none.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class KernelCompiler(compiler.Compiler):
    """The compiler of a function that Python calls."""

    code: type[_KernelCode] = _KernelCode

    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        library = self.code(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class InlinedCompiler(KernelCompiler):
    """The compiler of a function that only kernels call."""

    code = _InlinedCode
