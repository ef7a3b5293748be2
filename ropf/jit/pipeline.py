"""numba's compiler, without the work that it does several times over.

numba optimises each function, then its module, and generates machine code for it. It does the last two again for
every caller that the function is linked into. Here a kernel is optimised once, together with all that it calls.
The methods that this replaces are private to numba, and `internals` lists them.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Entry(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    unrolls = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = self.unrolls
        options.slp_vectorization = False
        builder = binding.create_pass_builder(self.codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Plain(_Entry):
    unrolls = False


class _Inner(_Entry):
    """Code that is only ever linked into other kernels."""

    def _optimize_final_module(self) -> None:
        """Keep the code for the callers, and leave none to be generated here."""
        self._linkable = self._final_module.clone()
        for ours, theirs in zip(self._final_module.functions, self._linkable.functions, strict=True):
            if not ours.is_declaration:
                ours.linkage = "internal"
                if theirs.linkage == binding.Linkage.external:
                    theirs.linkage = "linkonce_odr"
        passes = binding.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, binding.create_pass_builder(self.codegen._tm, binding.PipelineTuningOptions()))

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._linkable


def _compiler(library: type[_Entry]) -> type[Compiler]:
    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return Pipeline


VECTORISING, PLAIN, INNER = _compiler(_Entry), _compiler(_Plain), _compiler(_Inner)
