"""A small grid with every part that the paper's grids lack."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.grid import read_case
from pglearn_datasets.grid.case import PUBLISHED_ARRAYS

KINKS = {"kink_gen": [0, 0, 1], "kink_pg": [0.5, 1.6, 0.2], "kink_slope": [1500.0, 3000.0, 2600.0]}


def shifted(case, branches, degrees):
    """With a further phase shift on these branches."""
    turn = np.ones(case.E, complex)
    turn[branches] = np.exp(1j * np.deg2rad(degrees))
    ft, tf = (case.gft + 1j * case.bft) * turn, (case.gtf + 1j * case.btf) / turn
    return replace(case, gft=ft.real, bft=ft.imag, gtf=tf.real, btf=tf.imag, extras={})


def unlimited(case):
    return replace(case, dvamin=np.full(case.E, -np.inf), dvamax=np.full(case.E, np.inf))


def twice(case):
    """Two islands. Power costs half as much again in the second."""
    arrays = {name: np.tile(getattr(case, name), 2) for names in PUBLISHED_ARRAYS.values() for name in names}
    for name in ("load_bus", "gen_bus", "bus_fr", "bus_to"):
        arrays[name] = np.append(getattr(case, name), getattr(case, name) + case.N)
    arrays["c1"] = np.append(case.c1, 1.5 * case.c1)
    return replace(case, **arrays, other_refs=[case.ref_bus + case.N], extras={})


def with_dc_line(case, start, end, most=0.3, standing=0.01, loss=0.02):
    terminals = {"gen_bus": [start, end], "pgmin": [-most, -standing], "pgmax": [0, -standing]}
    terminals |= {"qgmin": [-0.1, -0.1], "qgmax": [0.1, 0.1]}
    arrays = {name: np.append(getattr(case, name), terminals.get(name, [0, 0])) for name in PUBLISHED_ARRAYS["gen"]}
    return replace(case, **arrays, dcline_from=[case.G], dcline_to=[case.G + 1], dcline_loss=[loss], extras={})


def unusual_case(islands=True):
    """14_ieee without angle limits, with shifts of 150° into its lower voltage, kinks and a DC line.

    With `islands`, that line leads to a second copy.
    """
    case = unlimited(shifted(read_case("14_ieee", network="exact"), [7, 8, 9], 150))
    case = with_dc_line(twice(case), 1, 17) if islands else with_dc_line(case, 0, 13)
    return replace(case, case="unusual", **KINKS)


def congested(kind, dc_model="powermodels"):
    """`unusual_case`, in which a rating and a one-sided angle limit bind. Economic dispatch gets a single island."""
    case = unusual_case(kind != "EconomicDispatch")
    smax, dvamax = case.smax.copy(), case.dvamax.copy()
    smax[0], dvamax[case.E - 20] = 1.05, 0.085
    return replace(case, smax=smax, dvamax=dvamax, dc_model=dc_model)
