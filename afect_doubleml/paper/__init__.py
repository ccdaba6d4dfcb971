"""The paper's own procedures: fixed bases, named Gram matrices, and its further tests.

The paper is Liu, Mukherjee and Robins (2020), Statistical Science 35(3). Its equations, theorems
and sections are cited as numbered in arXiv:1904.04276, where the supplement's start with S.
"""

from ._choice import fixed_kernel, outside_projection, sample_gram_name, sample_kernel
from ._fourth_order import fourth_order
from ._plan import UNLABELED_PER_COLUMN, Gram, PaperPlan
from ._second_order import SAMPLE_KERNELS
from ._sequential import SequentialStep, sequential_test
from ._third_order import ThirdOrderKernel

__all__ = [
    "SAMPLE_KERNELS",
    "UNLABELED_PER_COLUMN",
    "Gram",
    "PaperPlan",
    "SequentialStep",
    "ThirdOrderKernel",
    "fixed_kernel",
    "fourth_order",
    "outside_projection",
    "sample_gram_name",
    "sample_kernel",
    "sequential_test",
]
