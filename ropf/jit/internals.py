"""What ropf uses of numba beyond its documented interface, and whether the installed release still has all of it.

`pipeline` and `cache` make the first run and every later start several times shorter, by replacing private parts of
numba. They are imported only if nothing here differs. Otherwise `plain` compiles the same kernels with numba as it is.
Setting ROPF_PLAIN_NUMBA forces that, for a change in numba that these checks cannot see.
"""

import inspect
import os
from importlib import import_module
from operator import attrgetter
from typing import Any

import numba

# By module, what is called or overridden, with the parameters that it is known to have. None stands for any.
_NAMES: dict[str, dict[str, str | None]] = {
    "numba.core.caching": {
        "FunctionCache": "py_func",
        "FunctionCache.cache_path": None,
        "FunctionCache.load_overload": "self sig target_context",
        "FunctionCache._load_overload": "self sig target_context",
        "FunctionCache.save_overload": "self sig data",
        "FunctionCache._save_overload": "self sig data",
        "FunctionCache._impl_class.filename_base": None,
        "IndexDataCacheFile.load": "self key",
        "IndexDataCacheFile.save": "self key data",
    },
    "numba.core.codegen": {
        "JITCodeLibrary": "codegen name",
        "JITCodeLibrary.codegen": None,
        "JITCodeLibrary.enable_object_caching": "self",
        "JITCodeLibrary._ensure_finalized": "self",
        "JITCodeLibrary._get_module_for_linking": "self",
        "JITCodeLibrary._optimize_final_module": "self",
        "JITCodeLibrary._optimize_functions": "self ll_module",
    },
    "numba.core.compiler": {"Compiler.define_pipelines": "self"},
    "numba.core.compiler_lock": {"global_compiler_lock.__enter__": ""},
    "numba.core.cpu": dict.fromkeys(
        ("CPUTargetOptions._nrt", "CPUTargetOptions.no_cfunc_wrapper", "CPUTargetOptions.no_cpython_wrapper")
    ),
    "numba.core.registry": {"cpu_target.target_context.refresh": "", "CPUDispatcher.compile": "self sig"},
    "numba.core.serialize": {"dumps": "obj"},
    "llvmlite.binding": dict.fromkeys(
        (
            "create_new_module_pass_manager",
            "create_pass_builder",
            "create_pipeline_tuning_options",
            "ModulePassManager.add_global_dead_code_eliminate_pass",
            "PassBuilder.getModulePassManager",
            "PipelineTuningOptions.loop_interleaving",
            "PipelineTuningOptions.loop_unrolling",
            "PipelineTuningOptions.loop_vectorization",
            "PipelineTuningOptions.slp_vectorization",
        )
    ),
}
# Attributes exist only on instances, so these are looked for in the code that sets or reads them.
_ATTRIBUTES = {
    ("numba.core.caching", "FunctionCache._load_overload"): "_cache_file _impl load",
    ("numba.core.caching", "FunctionCache._save_overload"): "_cache_file _impl save",
    ("numba.core.codegen", "JITCodeLibrary.finalize"): "_final_module _get_module_for_linking _optimize_final_module",
    ("numba.core.compiler", "Compiler.__init__"): "state library targetctx",
    ("numba.core.compiler", "Compiler.compile_extra"): "func_id",
    ("numba.core.registry", "CPUDispatcher.compile"): "_cache load_overload save_overload",
}


def differences() -> list[str]:
    """The private names that are missing from numba, or that are no longer what ropf takes them for."""
    found = []
    for module, names in _NAMES.items():
        for name, parameters in names.items():
            part = _look_up(module, name)
            if part is None or (parameters is not None and _parameters(part) != parameters.split()):
                found.append(f"{module}.{name}")
    for (module, name), attributes in _ATTRIBUTES.items():
        used = getattr(getattr(_look_up(module, name), "__code__", None), "co_names", ())
        found += [f"{attribute} in {module}.{name}" for attribute in attributes.split() if attribute not in used]
    try:
        codegen = _target_context().codegen()
        attrgetter("_tm", "target_data")(codegen)
        codegen.magic_tuple()[2].split(",")
    except (AttributeError, IndexError, TypeError):
        found.append("the code generator of numba.core.registry.cpu_target")
    return found


def cpu_features() -> list[str]:
    """The processor's features that numba compiles for, such as "+avx2". None are known with plain numba."""
    return [] if IS_PLAIN else list(_target_context().codegen().magic_tuple()[2].split(","))


def load_compiler_tables() -> None:
    """Fill numba's tables of types and functions now, which it would otherwise do when the first kernel is loaded."""
    if IS_PLAIN:
        numba.njit("void()")(lambda: None)
    else:
        _target_context().refresh()


def _target_context() -> Any:
    return _look_up("numba.core.registry", "cpu_target.target_context")


def _look_up(module: str, name: str) -> Any:
    try:
        return attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        return None


def _parameters(function: Any) -> list[str] | None:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return None


IS_PLAIN = bool(os.environ.get("ROPF_PLAIN_NUMBA") or differences())
