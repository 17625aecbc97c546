"""The solver's loops as one kernel of machine code on a CPU. Nothing here knows the algorithm.

XLA runs a solve as hundreds of small kernels over dense arrays. This compiles the same traced
function to loops over the nodes, with the lanes in vector registers and no work on zeros:

    translate   JAX's primitives, by arrays, moves, indexing, arithmetic and loops, into a graph
    schedule    with flow, the graph into loops, which assembly writes
    kernel      these into a function that XLA can call, which machine compiles by LLVM
    call        the primitive that stands for it in a trace

A function that it cannot take, and any function on a GPU or under `vmap` or `jvp`, goes to XLA.
"""

from ucenter_ros.solver.native.call import as_kernel

__all__ = ["as_kernel"]
