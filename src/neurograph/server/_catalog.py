"""The files that are served, and the spaces that they lie in."""

import re
import threading
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from neurograph import api
from neurograph._errors import ArgumentError, listing
from neurograph.model._network import Network
from neurograph.server._models import DatasetInfo, PopulationInfo, ProjectionInfo, StorageInfo, wide
from neurograph.server._refusal import Refusal
from neurograph.server._space import Space, fingerprint
from neurograph.voxel import VoxelProjection, read_volume

_ENDINGS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,7})?(\.gz|\.bz2|\.zst|\.xz)?$")


def stem(path: Path) -> str:
    """What a file is called, as text that JSON can hold.

    >>> stem(Path("a/Sst.v2.nii.gz")), stem(Path("oh_0.5"))
    ('Sst.v2', 'oh_0.5')
    """
    return (_ENDINGS.sub("", path.name, count=1) or path.name).encode(errors="replace").decode()


def _unused(name: str, taken: Mapping[str, object]) -> str:
    return next(
        free for n in range(1, len(taken) + 2) if (free := f"{name}-{n}" if n > 1 else name) not in taken
    )


def _type_name(dtype: np.dtype[Any]) -> str:
    name = "text" if dtype.base.kind == "O" else dtype.base.name
    return name + "".join(f"[{length}]" for length in dtype.shape)


@dataclass(eq=False)
class Dataset:
    """One open file."""

    id: str
    name: str
    network: Network
    synthetic: bool
    writable: bool
    space: Space | None = None
    store: VoxelProjection | None = None
    info: DatasetInfo = field(init=False)

    def describe(self) -> DatasetInfo:
        """Its populations, projections and storage."""
        return DatasetInfo(
            id=self.id,
            name=self.name,
            format=self.network.format,
            space=None if self.space is None else self.space.id,
            synthetic=self.synthetic,
            symmetric=None if self.store is None else self.store.symmetric,
            writable=self.writable,
            populations=[
                PopulationInfo(name=each.name, start=wide(each.start), size=wide(each.size))
                for each in self.network.populations.values()
            ],
            projections=[
                ProjectionInfo(
                    name=each.name,
                    source=each.source.name,
                    target=each.target.name,
                    n_edges=int(each.n_edges),
                    attributes={name: _type_name(dtype) for name, dtype in each.attributes.items()},
                )
                for each in self.network.projections.values()
            ],
            storage=[] if self.store is None else [StorageInfo(**asdict(s)) for s in self.store.storage],
        )


class Catalog:
    """Its dictionaries are replaced, never changed, so that requests read them without a lock."""

    def __init__(self, synthetic: bool, read_options: Mapping[str, Any]) -> None:
        self.datasets: dict[str, Dataset] = {}
        self.spaces: dict[str, Space] = {}
        self._synthetic, self._options = synthetic, read_options
        self._overlays: dict[str, Any] = {}
        self._changing = threading.Lock()

    def add(
        self, path: Path, name: str | None = None, imported: bool = False, writable: bool = False
    ) -> Dataset:
        """Serve a file. One that is served already is opened anew, and keeps its id."""
        network = api.open(path, **({} if imported else self._options))
        try:
            with self._changing:
                dataset = self._dataset(
                    network, name or stem(path), self._synthetic and not imported, writable
                )
                # The one that this replaces may be in use; it closes with its last reference.
                self.datasets = {**self.datasets, dataset.id: dataset}
        except BaseException:
            network.close()
            raise
        return dataset

    def _dataset(self, network: Network, name: str, synthetic: bool, writable: bool) -> Dataset:
        if old := self.at(network.path):
            dataset = Dataset(old.id, old.name, network, old.synthetic, writable)
        else:
            slug = re.sub(r"[^A-Za-z0-9_.-]+", "-", stem(network.path)).strip("-.") or "dataset"
            dataset = Dataset(_unused(slug, self.datasets), name, network, synthetic, writable)
        for store in network.projections.values():
            if isinstance(store, VoxelProjection):
                dataset.store, dataset.space = store, self._space(store, dataset.synthetic)
        dataset.info = dataset.describe()
        return dataset

    def _space(self, store: VoxelProjection, synthetic: bool) -> Space:
        id = fingerprint(store.atlas)
        if id not in self.spaces:
            space = Space(id, store.atlas, synthetic)
            for name in self._overlays:
                self._place(name, space)
            self.spaces = {**self.spaces, id: space}
        if self.spaces[id].template is None:
            self.spaces[id].template = store.atlas.template
        return self.spaces[id]

    def add_overlay(self, path: Path) -> None:
        """Put a volume on every space that it meets, those of later imports included."""
        name = _unused(stem(path), self._overlays)
        self._overlays[name] = read_volume(path)
        faults = [self._place(name, space) for space in self.spaces.values()]
        if faults and all(faults):
            raise ArgumentError(f"{path}: cannot be an overlay: {faults[0]}")

    def _place(self, name: str, space: Space) -> str | None:
        try:
            space.add_overlay(name, space.atlas.resample(self._overlays[name], fill=np.nan))
        except ArgumentError as error:
            return str(error)
        return None

    def at(self, path: Path) -> Dataset | None:
        """The dataset that a file is served as."""
        real = path.resolve()
        return next((each for each in self.datasets.values() if each.network.path.resolve() == real), None)

    def dataset(self, id: str) -> Dataset:
        """A dataset by its id."""
        if id not in self.datasets:
            raise Refusal(404, f"no dataset {id!r}; there are: {listing(self.datasets)}")
        return self.datasets[id]

    def space(self, id: str) -> Space:
        """A space by its id."""
        if id not in self.spaces:
            raise Refusal(404, f"no space {id!r}; there are: {listing(self.spaces)}")
        return self.spaces[id]

    def stores(self, ids: list[str], space: Space | None = None) -> tuple[Space, list[VoxelProjection]]:
        """Some voxel stores, and the space that they must share."""
        stores = []
        for dataset in map(self.dataset, ids):
            if dataset.store is None or dataset.space is None:
                raise ArgumentError(
                    f"dataset {dataset.id!r} has neurons, not voxels; ask /api/v1/datasets/{dataset.id}/edges"
                )
            if (space := space or dataset.space) is not dataset.space:
                raise ArgumentError(
                    f"dataset {dataset.id!r} lies in the space {dataset.space.id}, not {space.id}; "
                    "one request takes datasets of one atlas"
                )
            stores.append(dataset.store)
        assert space is not None
        return space, stores

    def close(self) -> None:
        """Close every file."""
        for dataset in self.datasets.values():
            dataset.network.close()
