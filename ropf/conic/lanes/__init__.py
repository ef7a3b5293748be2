"""Vectors of eight numbers as values inside kernels, so that one instruction does the work of eight.

LLVM finds no vectors in loops of two or three turns, so the kernels state them. It maps them to whatever registers
the processor has. `arithmetic` has the values, `memory` their loads and stores, and `tiles` runs of them.
"""
