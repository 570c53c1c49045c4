"""Choose a few exemplars that vote as many would."""

import numpy as np

from edgegen.stages.formats import Floats, Integers
from edgegen.stages.snet import Likelihood, Weights
from edgegen.stages.snet.curves import Curves, shares

_CANDIDATES = 400
_JUDGES = 600
# Without tables a pair takes a hundred times longer.
_SLOW_DIVISOR = 4
_BATCH_VALUES = 1 << 20


def spread(labels: Integers, most: int) -> Integers:
    """Up to `most` rows of each class, class after class, evenly through the recording."""
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    places = [(np.arange(min(most, len(m))) + 0.5) * len(m) / min(most, len(m)) for m in members]
    return np.concatenate([m[p.astype(int)] for m, p in zip(members, places, strict=True)])


def _is_quick(weights: Weights, *rows: Floats) -> bool:
    return weights.pointwise and min(part.min() for part in rows) >= 0


def quick_margins(weights: Weights, exemplars: Floats, queries: Floats) -> Floats:
    """(queries, exemplars), from the network sampled on a fine grid where that is possible."""
    if not _is_quick(weights, exemplars, queries):
        return weights.logits(exemplars, queries)[..., 0]
    sample = [rows[:: 1 + len(rows) // 64] for rows in (exemplars, queries[:, None])]
    curves = Curves(weights, shares(*sample))
    step = max(
        1, _BATCH_VALUES // (len(exemplars) * max(weights.features, len(weights.hidden.bias)))
    )
    parts = [
        weights.head(curves.sums(shares(exemplars, queries[start : start + step, None])))
        for start in range(0, len(queries), step)
    ]
    return np.concatenate(parts).reshape(len(queries), -1)


def vote(margins: Floats, labels: Integers) -> Integers:
    """Each row's class, given its margins against exemplars that come class after class."""
    return np.asarray(Likelihood(tuple(np.bincount(labels))).reference(margins).argmax(axis=1))


def _herd(votes: Floats, count: int) -> list[int]:
    """Columns of `votes` whose mean is near that of all: taken greedily, then exchanged."""
    errors, count = votes - votes.mean(axis=1, keepdims=True), min(count, votes.shape[1])
    products = errors.T @ errors
    chosen: list[int] = []
    for turn in range(3 * count):
        chosen = chosen[turn >= count :]
        cost = products.diagonal() + 2 * products[chosen].sum(axis=0)
        cost[chosen] = np.inf
        chosen.append(int(cost.argmin()))
    return sorted(chosen)


def candidates(weights: Weights, rows: Floats, labels: Integers, per_class: int) -> Integers:
    """The rows that exemplars are chosen from."""
    total = _CANDIDATES // (1 if _is_quick(weights, rows) else _SLOW_DIVISOR)
    return spread(labels, max(2 * per_class, total // len(np.unique(labels))))


def _borderline(rows: Floats) -> Floats:
    """Each row moved up to halfway towards another. All exemplars agree on the rows themselves."""
    random = np.random.RandomState(0)
    others, way = random.permutation(rows), random.uniform(0, 0.5, (len(rows), 1))
    if rows.min() < 0:
        return np.asarray(rows + way * (others - rows))
    return np.asarray(rows ** (1 - way) * others**way)


def choose(weights: Weights, rows: Floats, labels: Integers, per_class: int) -> Integers:
    """Rows, class after class, that vote on hard cases as all the candidates of their class do."""
    pool = candidates(weights, rows, labels, per_class)
    if np.bincount(labels).max() <= per_class:
        return pool
    total = _JUDGES // (1 if _is_quick(weights, rows) else _SLOW_DIVISOR)
    judges = _borderline(rows[spread(labels, max(2, total // len(np.unique(labels))))])
    margins = quick_margins(weights, rows[pool], judges)
    # The margin counts a little, as it does in a tie.
    votes = (margins > 0) + 0.1 * np.clip(margins, -6, 6)
    classes = [labels[pool] == label for label in np.unique(labels)]
    return np.concatenate([pool[own][_herd(votes[:, own], per_class)] for own in classes])
