"""The optimisation models: their keys and shapes, objectives, constraints and optimality conditions."""

from pglearn_datasets.formulations.acopf import ACOPF
from pglearn_datasets.formulations.dcopf import DCOPF
from pglearn_datasets.formulations.economic_dispatch import EconomicDispatch
from pglearn_datasets.formulations.registry import get_formulation
from pglearn_datasets.formulations.schema import Formulation, Key
from pglearn_datasets.formulations.sdpopf import SDPOPF, SparseSDPOPF
from pglearn_datasets.formulations.socopf import SOCOPF
from pglearn_datasets.formulations.socopf_quad import SOCOPFQuad

__all__ = [
    "ACOPF",
    "DCOPF",
    "SDPOPF",
    "SOCOPF",
    "EconomicDispatch",
    "Formulation",
    "Key",
    "SOCOPFQuad",
    "SparseSDPOPF",
    "get_formulation",
]
