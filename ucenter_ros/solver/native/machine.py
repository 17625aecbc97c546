"""Machine code for this processor, by LLVM: compiling it, keeping it, and handing it to XLA."""

import ctypes
import functools
import hashlib
import threading
from typing import Any

import jax
import llvmlite.binding as llvm

from ucenter_ros.solver import stored

_lock = threading.Lock()
_engines: dict[str, Any] = {}  # XLA cannot forget a handler, so its code must stay
objects: dict[str, bytes] = {}  # of the kernels that XLA knows, by name


@functools.cache
def processor() -> tuple[str, str, str]:
    """The system, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # the name alone will do
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def vector_lanes() -> int:
    """The float32 numbers in one register, or in two where it holds only four."""
    return 16 if "+avx512f" in processor()[2] else 8


def _target() -> Any:
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(
        name, features, opt=2, codemodel="small", reloc="pic", jit=True
    )


def install(text: str) -> str:
    """The name under which XLA can call a kernel."""
    identity = repr((processor(), llvm.llvm_version_info, text)).encode()
    name = f"ucenter_{hashlib.sha256(identity).hexdigest()[:32]}"
    if name not in objects:
        code = stored.read(name)
        if code is None:
            stored.write(name, code := _compiled(text))
        load(name, code)
    return name


def _compiled(text: str) -> bytes:
    target = _target()
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    return target.emit_object(module)


def load(name: str, code: bytes) -> None:
    """Make compiled code known to XLA."""
    with _lock:
        if name in objects:
            return
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        handler = ctypes.CFUNCTYPE(ctypes.c_void_p)(engine.get_function_address("handler"))
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
        _engines[name], objects[name] = engine, code
