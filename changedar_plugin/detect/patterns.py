"""Learn the patterns in which the sensors move together: principal components of past steps."""

import numpy as np

from ..arrays import Floats
from .levels import spread

MOST_PATTERNS = 16
MOST_LEVERAGE = 0.6  # the share of what the patterns expect of a sensor that is its own reading
FOLDS = 5
# Tomorrow's ramp may be far steeper than any in the history, so patterns get this much more room.
PATTERN_ROOM = 3.0
SEARCHED = 32  # for a fold's components, which lie near those of the whole


def learn_patterns(examples: Floats) -> tuple[Floats, Floats, Floats]:
    """The patterns; what they leave of examples that they were not fitted to; and the share of a
    sensor's own noise that stays in its residual. It takes `examples` over."""
    absent, limit = np.flatnonzero(np.isnan(examples)), 8 * np.fmax(spread(examples), 1)
    gaps = np.bincount(absent % len(limit), minlength=len(limit))
    sensors = int(np.count_nonzero(gaps < len(examples)))
    limit = limit.astype(examples.dtype)
    np.clip(examples, -limit, limit, out=examples).put(absent, 0)
    products = (examples @ examples.T).astype(float)
    patterns, own_share, leading = _patterns(examples, products, sensors)

    # A sensor that wanders far on its own would become a pattern, which would then hide its steps.
    alone = np.flatnonzero(own_share**2 < 1 - MOST_LEVERAGE)
    own = examples[:, alone].astype(float)
    scale = np.maximum(own.std(axis=0), 1)
    if len(alone):
        examples[:, alone] = scaled = own / scale
        products += scaled @ scaled.T - own @ own.T
        patterns, own_share, leading = _patterns(examples, products, sensors)
    _hold_out(examples, products, leading, sensors)
    patterns[alone] *= scale[:, None]
    examples[:, alone] *= scale
    examples.put(absent, np.nan)
    return patterns, examples, own_share


def _patterns(examples: Floats, products: Floats, sensors: int) -> tuple[Floats, Floats, Floats]:
    """With each sensor's own share, and the leading eigenvectors of the `products`."""
    values, vectors = np.linalg.eigh(products)
    mix, variance = _components(values, vectors, sensors)
    directions = (mix.T.astype(examples.dtype) @ examples).T.astype(float)
    own_share = np.sqrt(np.maximum(1 - directions**2 @ _followed(variance), 0.05))
    return (
        directions * (np.sqrt(variance) * PATTERN_ROOM),
        own_share,
        vectors[:, : -SEARCHED - 1 : -1],
    )


def _hold_out(examples: Floats, products: Floats, leading: Floats, sensors: int) -> None:
    """Take from each fold of the examples what the patterns of those apart from it explain."""
    rows, amounts, mixes = np.arange(len(examples)), [], []
    for fold in (folds := np.array_split(rows, FOLDS)):
        others = (rows < fold[0] - 3) | (rows > fold[-1] + 3)
        own, basis = products[others][:, others], leading[others]
        basis = np.linalg.qr(own @ (own @ basis))[0]  # two steps of subspace iteration
        values, vectors = np.linalg.eigh(basis.T @ own @ basis)
        mix, variance = _components(values, basis @ vectors, sensors)
        amounts.append(products[fold][:, others] @ mix * _followed(variance))
        mixes.append(np.zeros((len(variance), len(rows))))
        mixes[-1][:, others] = mix.T
    patterns = np.split(
        np.vstack(mixes, dtype=examples.dtype) @ examples, np.cumsum([*map(len, mixes)])[:-1]
    )
    for fold, amount, own in zip(folds, amounts, patterns, strict=True):
        examples[fold[0] : fold[-1] + 1] -= amount.astype(own.dtype) @ own


def _followed(variance: Floats) -> Floats:
    return np.asarray(1 - 1 / (1 + variance * PATTERN_ROOM**2))


def _components(values: Floats, vectors: Floats, sensors: int) -> tuple[Floats, Floats]:
    """Those of the eigenvectors that stand out of the noise, as mixes of the examples."""
    values, vectors, examples = values[::-1], vectors[:, ::-1], max(len(vectors), 1)
    # The edge of the Marchenko–Pastur law; about half of the examples are independent.
    edge = (1 + np.sqrt(2 * sensors / examples)) ** 2
    kept = min(int((values / examples > edge).sum()), MOST_PATTERNS, sensors // 4, examples // 3)
    return vectors[:, :kept] / np.sqrt(values[:kept]), values[:kept] / examples
