"""The functions of `rules`, for kernels to call. Importing this loads numba."""

from skp_env.base.compiled import kernel
from skp_env.problem import rules

may_start = kernel(rules.may_start)
step = kernel(rules.step)
goes_on = kernel(rules.goes_on)
