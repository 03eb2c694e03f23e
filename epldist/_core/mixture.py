"""Release 2 pickled a fitted mixture with a class of this name in it. Nothing reads its values."""

from collections import namedtuple

Mixtures = namedtuple("Mixtures", "orders point loglik")
