"""Newton's method on one problem, for what SCP's inexact steps leave unsolved.

It is sequential quadratic programming with the Lagrangian's exact Hessian. Constraints enter by
an augmented Lagrangian, so a subproblem is never empty, and its multipliers are those of ADMM.
Arrays here have no lanes: the nodes come first, and the entries last.
"""
