"""Refuse a release of numba that lacks the internals on which the kernels rest."""

from pkgutil import resolve_name

import numba

from .errors import Error

REQUIREMENT = "numba>=0.61.2,<0.69"  # as in pyproject.toml
_INTERNALS = {
    "numba.core.base:BaseContext": ("cast", "get_constant", "make_array"),
    "numba.core.caching:FunctionCache": ("cache_path", "load_overload"),
    "numba.core.caching:IndexDataCacheFile": ("_data_name", "_load_index", "save"),
    "numba.core.cgutils": ("alloca_once_value", "gep_inbounds", "get_or_insert_function", "int32_t", "voidptr_t"),
    "numba.core.codegen:JITCodeLibrary": ("_finalize_final_module", "_optimize_final_module", "codegen"),
    "numba.core.compiler": ("Compiler",),
    "numba.core.compiler_lock": ("global_compiler_lock",),
    "numba.core.typeconv": ("Conversion",),
    "numba.core.typing.templates": ("AttributeTemplate", "infer_getattr"),
    "numba.core.cpu:CPUTargetOptions": ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"),
    "numba.config": ("CPU_FEATURES",),
    "numba.extending:models": ("PrimitiveModel",),
    "llvmlite.binding": ("get_host_cpu_features",),
    "llvmlite.ir:VectorType": ("as_pointer",),
}


def require_internals(owner: object, *names: str) -> None:
    """Of an object, or of whatever a string such as "module:Class" names."""
    try:
        found = resolve_name(owner) if isinstance(owner, str) else owner
        for name in names:
            getattr(found, name)
    except (ImportError, AttributeError) as error:
        raise Error(
            f"umat-surrogate cannot compile its kernels with numba {numba.__version__} ({error}). "
            f'Install a release that it knows: pip install "{REQUIREMENT}"'
        ) from error


for _owner, _names in _INTERNALS.items():
    require_internals(_owner, *_names)
