"""Compile the kernel, unless numba has it on disk."""

from pqnm.subproblem.kernel.route import KERNEL

if __name__ == "__main__":
    KERNEL.compile()
