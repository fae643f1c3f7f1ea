"""The subproblem (8): the compiled kernel, and cvxpy for all that the kernel cannot take."""
