"""The matrices and VOIs of the voxel benchmark, made from the Allen atlas and one real tracer experiment."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import neurograph as ng

THRESHOLD, MARGIN = 0.001, 32
SHARES = (0.002, 0.01, 0.05)


def load_atlas(data: Path) -> ng.voxel.Atlas:
    mouse = data / "atlas" / "mouse"
    return ng.voxel.Atlas.load(mouse / "ccf/annotation_100.nrrd", mouse / "ontology/allensdk_structures.json")


class TracerRows:
    """A row for each 200 um voxel, and a column for each 100 um voxel of the brain.

    Every row is the real projection volume: scaled, mirrored for the left hemisphere, and moved by a quarter
    of the way from the injection to its own voxel, and by up to 2 voxels more. What leaves the brain is lost.
    """

    def __init__(self, data: Path, atlas: ng.voxel.Atlas, within: ng.voxel.VOI) -> None:
        self.rows, self.columns = atlas.coarse(2, within=within), atlas.brain().mask
        self.shape = (int(self.rows.max()) + 1, int(self.columns.sum()))
        folder = data / "atlas/mouse/experiment_158375425"
        density = ng.voxel.read_volume(folder / "projection_density_100.nrrd").data
        injection = ng.voxel.read_volume(folder / "injection_density_100.nrrd").data
        site = np.average(np.argwhere(injection), 0, injection[injection != 0])
        index = np.where(self.columns, np.cumsum(self.columns).reshape(atlas.shape) - 1, -1)
        padded = np.pad(index.astype(np.int32), MARGIN, constant_values=-1)
        self._column_at, steps = padded.reshape(-1), np.array(padded.strides) // 4
        self._patterns = [
            ((np.argwhere(volume > THRESHOLD) + MARGIN) @ steps, volume[volume > THRESHOLD])
            for volume in (density, density[:, :, ::-1])
        ]
        first = np.unique(self.rows.reshape(-1), return_index=True)[1][1:]
        voxels, random = np.stack(np.unravel_index(first, atlas.shape), 1), np.random.default_rng(0)
        self._left = voxels[:, 2] < atlas.shape[2] // 2
        sites = np.where(self._left[:, None], site * [1, 1, -1] + [0, 0, atlas.shape[2] - 1], site)
        self._shifts = (
            np.rint((voxels - sites) / 4).astype(int) + random.integers(-2, 3, voxels.shape)
        ) @ steps
        self._scales = random.lognormal(0, 0.5, len(voxels)).astype(np.float32)

    def row(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        places, values = self._patterns[int(self._left[number])]
        columns = self._column_at[places + self._shifts[number]]
        inside = columns >= 0
        return columns[inside], values[inside] * self._scales[number]

    def blocks(self, numbers: np.ndarray) -> Iterator[tuple]:
        for start in range(0, len(numbers), 128):
            columns, values = zip(*map(self.row, numbers[start : start + 128]), strict=True)
            offsets = np.cumsum([0, *map(len, columns)])
            yield numbers[start : start + 128], (np.concatenate(values), np.concatenate(columns), offsets)


class Correlations:
    """Pearson correlations of 64 smooth random "genes", between the 300 um voxels of the brain."""

    def __init__(self, atlas: ng.voxel.Atlas, within: ng.voxel.VOI) -> None:
        self.rows = self.columns = atlas.coarse(3, within=within)
        first = np.unique(self.rows.reshape(-1), return_index=True)[1][1:]
        random = np.random.default_rng(0)
        genes = np.sin(atlas.coordinates(first) @ random.normal(size=(3, 64)) + 7 * random.random(64))
        genes -= genes.mean(1, keepdims=True)
        self._genes, self.shape = genes / np.linalg.norm(genes, axis=1, keepdims=True), (len(first),) * 2

    def blocks(self, numbers: np.ndarray) -> Iterator[tuple]:
        for start in range(0, len(numbers), 256):
            chosen = numbers[start : start + 256]
            yield chosen, (self._genes[chosen] @ self._genes.T).astype(np.float32)


def in_memory(matrix: TracerRows | Correlations, n_values: int):
    """The matrix as SciPy CSR with 32-bit indices, made without a second copy."""
    import scipy.sparse

    values, columns, offsets = np.empty(n_values, np.float32), np.empty(n_values, np.int32), [0]
    for _, block in matrix.blocks(np.arange(matrix.shape[0])):
        if isinstance(block, np.ndarray):
            rows = scipy.sparse.csr_array(block)
            block = rows.data, rows.indices, rows.indptr
        place = slice(offsets[-1], offsets[-1] + len(block[0]))
        values[place], columns[place] = block[:2]
        offsets.extend(place.start + block[2][1:].astype(np.int64))
    index_type = np.int32 if n_values < 2**31 else np.int64
    return scipy.sparse.csr_array((values, columns, np.array(offsets, index_type)), shape=matrix.shape)


def spheres(
    atlas: ng.voxel.Atlas, shares: Iterable[float], within: ng.voxel.VOI, seed: int
) -> list[ng.voxel.VOI]:
    """Spheres with the volume of these shares of the brain, of which at least 80% lies `within`."""
    random, size, found = np.random.default_rng(seed), len(atlas.brain()), []
    for share in shares:
        while True:
            centre = np.unravel_index(random.choice(within.positions), atlas.shape)
            sphere = atlas.sphere(centre, (share * size * 3 / (4 * np.pi)) ** (1 / 3))
            if len(sphere & within) >= 0.8 * len(sphere):
                found.append(sphere)
                break
    return found


def regions(atlas: ng.voxel.Atlas, count: int, within: ng.voxel.VOI) -> list[ng.voxel.VOI]:
    """Random structures of the right hemisphere, at any level, of 0.2 to 4% of the brain."""
    size, vois = len(atlas.brain()), (atlas.region(region, "right") for region in atlas.ontology)
    fit = [voi for voi in vois if 0.002 * size <= len(voi) <= 0.04 * size and not len(voi - within)]
    return [fit[i] for i in np.random.default_rng(0).permutation(len(fit))[:count]]
