"""Where a season's recruits settle, and what lengths they have.

Of those born in node i, the share S_ij of each [[settle]] goes to node j, and the rest stay. They take
the law J_j of the node that they settle in. With R_i(z) the recruits of mothers of length z,

    n'_j(y) = sum_i S_ij integral J_j(y, z) R_i(z) dz

While no law depends on the mother, that is the rank-one term J_j(y) sum_i S_ij R_i.
"""

from collections.abc import Iterator

import numpy as np

from ipmref.processes.grid import total
from ipmref.processes.kernels import Kernels, Rule, kernel
from ipmref.processes.process import Setting
from ipmref.processes.states import States
from ipmref.resolved import Epoch
from ipmref.scenario.base import Array
from ipmref.scenario.laws import Normal, names_in_law
from ipmref.scenario.trees import OF_A_FISH

_ROUNDING = 1e-15  # of a sum of shares
_NO_LAW = Normal(mean=0, sd=1)  # for a node in which no fish can be born


def destinations(epoch: Epoch, node: str, season: str, year: int) -> Iterator[tuple[int, float]]:
    """Yield the position of each node that a node's recruits settle in, with its share.

    If the weather takes the shares past a sum of 1, the later entries give way.
    """
    rest = 1.0
    for entry in epoch.settlings(node, season):
        if entry.acts_in(year):
            share = min(float(States(np.zeros(1)).chance(entry.share)[0]), rest)
            rest -= share
            yield epoch.node_index[entry.to], share
    if rest > _ROUNDING:
        yield epoch.node_index[node], rest


class Offspring:
    def __init__(self, setting: Setting) -> None:
        grid = setting.grid
        self._grid = grid
        self._newborn = grid.states_of(grid.stage(0, mature=False))
        self.settling = _settling(setting)  # S, or None if all stay

        eviction = setting.epoch.tables.length.recruit_eviction
        laws = [setting.life_in(node).recruit_length for node in grid.nodes]
        different = {id(law): law for law in laws if law}
        self._by_mother = None
        self._lengths = np.zeros((len(grid.nodes), 1, 1, grid.shape[-1]))  # J, where it is rank one
        if any(names_in_law(law) & OF_A_FISH for law in different.values()):
            of_cells = [laws[cell.n] or _NO_LAW for cell in grid.cells]
            self._by_mother = Kernels(grid, of_cells, eviction)
            return
        shares = {key: grid.kept(kernel, Rule(law, eviction)) for key, law in different.items()}
        for n, law in enumerate(laws):
            if law:
                self._lengths[n, 0, 0, self._newborn] = shares[id(law)][:, 0]

    def forward(self, fish: Array, fecundity: Array, per_egg: Array) -> Array:
        """Return the recruits, shaped as the fish. `per_egg` is [node, mother, recruit, batch]."""
        if self._by_mother is None:
            laid = total(fish, fecundity)[..., None]
        else:
            laid = fish * fecundity
        born = np.einsum("nmbs,nmrb->nrbs", laid, per_egg)
        if self.settling is not None:
            born = np.tensordot(self.settling.T, born, axes=1)
        if self._by_mother is None:
            return born * self._lengths
        by_mothers_stage = self._by_mother.forward(born).reshape(
            *born.shape[:3], self._grid.stages, -1
        )
        recruits = np.zeros(born.shape)
        recruits[..., self._newborn] = by_mothers_stage.sum(axis=3)
        return recruits

    def backward(self, value: Array, per_egg: Array) -> Array:
        """Return the worth of one egg as [node, mother, batch, her state or 1], given each recruit's.

        `per_egg` is [node, mother, recruit].
        """
        if self._by_mother is None:
            of_recruit = total(value, self._lengths)[..., None]
        else:
            of_newborn = np.tile(value[..., self._newborn], self._grid.stages)
            of_recruit = self._by_mother.backward(of_newborn)
        if self.settling is not None:
            of_recruit = np.tensordot(self.settling, of_recruit, axes=1)
        return np.einsum("nmr,nrbs->nmbs", per_egg, of_recruit)

    def lengths_in(self, node: int, cell: int, stage: int) -> Array:
        """Return J in a node: by point, or as [to, from] for the mothers of a stage."""
        if self._by_mother is None:
            return self._lengths[node, 0, 0, self._newborn]
        return self._by_mother.of(cell, stage)


def _settling(setting: Setting) -> Array | None:
    if not setting.epoch.tables.settle:
        return None
    nodes = setting.grid.nodes
    shares = np.zeros((len(nodes), len(nodes)))
    for origin, node in enumerate(nodes):
        for to, share in destinations(setting.epoch, node, setting.season.name, setting.year):
            shares[origin, to] += share
    return shares
