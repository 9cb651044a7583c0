"""Common subexpressions: two terms that recur at one distance become a shape of their own."""

from operator import sub

import numpy as np

from morphchain.geometry.recipe import Recipe, Term

# A round looks at about this many pairs, the nearest in reading order.
_PAIRS_A_ROUND = 4000
_MOST_ROUNDS = 64
_MOST_TERMS = 4000


def share_pairs(recipe: Recipe) -> Recipe:
    """Shortens the recipe's last union, taking the most frequent pair first."""
    unions = [list(union) for union in recipe.unions]
    terms = unions.pop()
    if len(terms) > _MOST_TERMS:
        return recipe
    for _ in range(_MOST_ROUNDS):
        terms.sort(key=lambda term: (term.offset, term.source))
        pairs = _most_frequent_pairs(terms)
        if len(pairs) < 2:
            break
        first, second = (terms[index] for index in pairs[0])
        distance = tuple(map(sub, second.offset, first.offset))
        rise = second.height - first.height
        unions.append([Term(first.source, (0,) * recipe.ndim), Term(second.source, distance, rise)])
        paired = {index for pair in pairs for index in pair}
        shared = [terms[index]._replace(source=len(unions)) for index, _ in pairs]
        terms = [term for index, term in enumerate(terms) if index not in paired] + shared
    return Recipe.of([*unions, terms])


def _most_frequent_pairs(terms: list[Term]) -> list[tuple[int, int]]:
    """Disjoint pairs of indices whose terms have the same sources, distance and rise."""
    if len(terms) < 4:
        return []
    window = min(max(_PAIRS_A_ROUND // len(terms), 4), len(terms) - 1)
    firsts, gaps = np.nonzero(
        np.add.outer(np.arange(len(terms)), np.arange(window)) + 1 < len(terms)
    )
    seconds = firsts + gaps + 1
    sources = np.array([term.source for term in terms])
    places = np.array([(*term.offset, term.height) for term in terms])
    kinds = np.column_stack([sources[firsts], sources[seconds], places[seconds] - places[firsts]])
    # Sorting rows is slow, so sort a weighted sum, and then compare the winner's row exactly.
    digest = (kinds * np.pi ** np.arange(kinds.shape[1]) ** 1.5).sum(axis=1)
    _, examples, counts = np.unique(digest, return_index=True, return_counts=True)
    best: list[tuple[int, int]] = []
    for kind in np.argsort(-counts, kind="stable")[:4]:
        alike = (kinds == kinds[examples[kind]]).all(axis=1)
        pairs = _disjoint(firsts[alike].tolist(), seconds[alike].tolist())
        best = max(best, pairs, key=len)
    return best


def _disjoint(firsts: list[int], seconds: list[int]) -> list[tuple[int, int]]:
    taken: set[int] = set()
    pairs = []
    for pair in zip(firsts, seconds, strict=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return pairs
