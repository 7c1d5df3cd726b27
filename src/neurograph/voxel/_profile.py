"""Profiles: one number for each of some regions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from neurograph._arguments import PathLike, as_path
from neurograph._errors import ArgumentError, UnknownNameError
from neurograph._native.arrays import Array, Index
from neurograph.voxel._ontology import Ontology, Region, RegionKey
from neurograph.voxel._runs import Runs
from neurograph.voxel._volume_output import csv_bytes, write_new

_SUMMARY_SETS = (167587189, 687527945)
_LAYER = re.compile(r"\blayers?\b|\bstratum\b|[ ,/][1-6][ab]?$", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The mean or sum of a volume in some regions. Iteration gives (region, value) pairs."""

    regions: tuple[Region, ...]
    values: Array
    """In float64; 0 for a region without voxels."""
    counts: Index
    """The number of voxels or points behind each value."""
    statistic: str
    hemisphere: str
    _ontology: Ontology = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.regions)

    def __iter__(self) -> Iterator[tuple[Region, float]]:
        return zip(self.regions, self.values.tolist(), strict=True)

    def __contains__(self, key: RegionKey) -> bool:
        return any(self._ontology.regions[i] in self.regions for i in self._ontology._matches(key))

    def __getitem__(self, key: RegionKey) -> float:
        wanted = self._ontology[key]
        for region, value in self:
            if region.id == wanted.id:
                return value
        raise UnknownNameError(
            f"region {wanted.acronym!r} is not in this profile; ask for it with profile(regions=[{wanted.id}])"
        )

    def __repr__(self) -> str:
        first = replace(self, regions=self.regions[:8], values=self.values[:8])
        shown = [f"{label} {value:.4g}" for label, value in zip(first._labels(), first.values, strict=True)]
        more = ", ..." if len(self) > len(first) else ""
        return f"<Profile, {self.statistic} in {len(self):,} regions: {', '.join(shown)}{more}>"

    def _labels(self) -> list[str]:
        return [self._ontology._label(self._ontology._by_id[region.id]) for region in self.regions]

    def top(self, n: int = 10) -> "Profile":
        """The `n` regions with the largest values, in falling order."""
        if not isinstance(n, int | np.integer) or n < 0:
            raise ArgumentError(f"the number of regions must be a whole number from 0 on, not {n!r}")
        order = np.lexsort((-self.values, self.counts == 0))[:n]
        regions = tuple(self.regions[i] for i in order)
        return replace(self, regions=regions, values=self.values[order], counts=self.counts[order])

    def to_csv(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the columns id, acronym, name, hemisphere, voxels, and mean or sum."""
        write_new(as_path(path), self._csv, overwrite)

    def _csv(self) -> bytes:
        sides = [
            r.hemisphere or "both" if self.hemisphere == "both" else self.hemisphere for r in self.regions
        ]
        return csv_bytes(
            {
                "id": np.array([region.id for region in self.regions], np.int64),
                "acronym": [region.acronym for region in self.regions],
                "name": [region.name for region in self.regions],
                "hemisphere": sides,
                "voxels": self.counts,
                self.statistic: self.values,
            }
        )


def summary_cut(ontology: Ontology, runs: Runs) -> list[int]:
    """Regions that have voxels and do not overlap: areas and nuclei, rather than their layers."""
    regions, ends, counts = ontology.regions, ontology._ends, runs.counts()
    for wanted in _SUMMARY_SETS:
        members = [i for i, region in enumerate(regions) if wanted in region.structure_sets and counts[i]]
        if members:
            # The Allen set holds one region together with its parent.
            reach = np.maximum.accumulate(ends[members])
            return [i for n, i in enumerate(members) if n == 0 or i >= reach[n - 1]]
    children: list[list[int]] = [[] for _ in range(len(regions) + 1)]
    for i in np.flatnonzero(counts).tolist():
        children[ontology._parents[i]].append(i)
    chosen, stack = [], children[-1][::-1]
    while stack:
        i = stack.pop()
        below = children[i]
        layers = sum(counts[c] for c in below if _LAYER.search(regions[c].name) and not children[c])
        own = counts[i] - sum(counts[c] for c in below)
        # Going down would split an area into layers, or lose most of it. A root always has its parts shown.
        if not below or 2 * layers > counts[i] or (2 * own > counts[i] and regions[i].depth > 0):
            chosen.append(i)
        else:
            stack += below[::-1]
    return chosen
