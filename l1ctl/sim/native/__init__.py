"""From a program to machine code: written as LLVM IR, compiled by llvmlite, kept on disk."""
