"""Ensembles of one table with different seeds, read as one."""

from collections.abc import Sequence

from mcengine.store.distribution import Distribution
from mcengine.store.ensemble import Ensemble
from mcengine.store.store import Store


class Pool(Ensemble):
    """The distributions of all the `members` together. In all else it is the first of them."""

    def __init__(self, members: Sequence[Ensemble]) -> None:
        vars(self).update(vars(members[0]))
        self._members, self._distributions = members, {}
        self.realizations = sum(member.realizations for member in members)
        self.seeds = tuple(sorted(member.lineage.seed for member in members))

    def distribution(self, name: str) -> Distribution:
        if name not in self._distributions:
            self._distributions[name] = Distribution.pooled([member.distribution(name) for member in self._members])
        return self._distributions[name]


def pooled(store: Store, first: Ensemble) -> Ensemble:
    """An ensemble with those of the table's other seeds, on the same route and kernels.

    Two of one seed share their random numbers, so only the larger counts.
    """
    members = {first.lineage.seed: first}
    for entry in store.entries(first.key):
        route, seed, kernel = entry.lineage.route, entry.lineage.seed, entry.lineage.kernel
        if (route, kernel) == (first.lineage.route, first.lineage.kernel) and seed not in members:
            members[seed] = store.open(entry)
    return Pool(list(members.values())) if len(members) > 1 else first
