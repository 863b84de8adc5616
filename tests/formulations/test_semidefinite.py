import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pglearn_datasets.formulations.cliques import Pattern
from pglearn_datasets.formulations.constraints import Semidefinite
from pglearn_datasets.formulations.semidefinite import hermitian, least_eigenvalue, shortfall


def ring(size):
    return Pattern(size, np.arange(size), (np.arange(size) + 1) % size)


def random_pattern(random, buses, branches):
    """It may have parallel and opposed branches, islands and lone buses."""
    start = random.integers(buses, size=branches)
    return Pattern(buses, start, (start + random.integers(1, buses, branches)) % buses)


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@given(st.integers(0, 999), st.integers(2, 12), st.integers(1, 24))
def test_the_cliques_are_those_of_a_chordal_graph_around_the_grid(seed, buses, branches):
    pattern = random_pattern(np.random.default_rng(seed), buses, branches)
    cliques = [set(clique) for group in pattern.cliques for clique in group.tolist()]
    assert set().union(*cliques) == set(range(buses))
    assert all(
        any(set(ends) <= clique for clique in cliques) for ends in zip(pattern.bus_fr, pattern.bus_to, strict=True)
    )
    assert not any(one <= other for one, other in itertools.permutations(cliques, 2))
    while len(cliques) > 1:  # a clique tree has a leaf, which shares buses with the rest through one other clique
        splits = ((one, [other for other in cliques if other is not one]) for one in cliques)
        cliques = next(rest for one, rest in splits if any(one & set().union(*rest) <= other for other in rest))


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([0, 0.01, 0.3]))
def test_the_shortfall_is_at_most_what_was_taken_from_a_semidefinite_matrix(seed, rank, taken):
    random = np.random.default_rng(seed)
    pattern, factor = random_pattern(random, 7, 11), normal(random, 7, rank) / 2
    matrix = factor @ factor.conj().T
    entries = matrix[tuple(pattern.ends[:, : len(pattern.lead)])]
    found, _ = shortfall(pattern, matrix.diagonal().real - taken, entries, np.zeros(len(entries), bool))
    assert found <= taken + 1e-6 and (rank > 1 or found >= taken - 1e-9)


@pytest.mark.parametrize("size", [3, 4, 9])
def test_a_loop_whose_angles_do_not_close_meets_every_cone_and_has_no_completion(size):
    """Unit vectors with the overlap c can turn a phase of size·θ around a ring if c ≤ 1/(cos θ + sin θ·tan(π/size))."""
    angle = 0.6 / size
    ones = np.ones((1, size))
    violation = Semidefinite(ring(size), ones, ones * np.cos(angle), ones * np.sin(angle)).violation()
    np.testing.assert_allclose(violation, ones * (np.cos(angle) + np.sin(angle) * np.tan(np.pi / size) - 1), atol=1e-6)


@pytest.mark.parametrize("buses", [20, 160])
def test_the_least_eigenvalue_is_close_and_never_too_high(buses):
    random = np.random.default_rng(buses)
    pattern = random_pattern(random, buses, 2 * buses)
    entries, diagonal = normal(random, len(pattern.lead)) * 1e4, random.normal(size=buses)
    least = np.linalg.eigvalsh(hermitian(pattern, diagonal, entries).toarray())[0]
    for wanted in (-3e3, -1e-3, 0.0, 5.0):
        assert wanted - 1e-6 < least_eigenvalue(hermitian(pattern, diagonal - least + wanted, entries)) < wanted
    assert np.isnan(least_eigenvalue(hermitian(pattern, diagonal * np.inf, entries)))
