"""Connectivity between the voxels of an atlas: building a store, and summing over a piece of brain."""

from neurograph.voxel._atlas import Atlas
from neurograph.voxel._build import add_caches, build
from neurograph.voxel._ontology import Ontology, Region
from neurograph.voxel._picture import plot_volume
from neurograph.voxel._profile import Profile
from neurograph.voxel._projection import Storage, VoxelProjection
from neurograph.voxel._regions import RegionConnectivity
from neurograph.voxel._voi import VOI
from neurograph.voxel._volume import Volume
from neurograph.voxel._volume_files import Image, read_volume
from neurograph.voxel.matrices import Coexpression, Factors, Neurons, NumberedRows, RegionMatrix, Tracers

__all__ = [
    "VOI",
    "Atlas",
    "Coexpression",
    "Factors",
    "Image",
    "Neurons",
    "NumberedRows",
    "Ontology",
    "Profile",
    "Region",
    "RegionConnectivity",
    "RegionMatrix",
    "Storage",
    "Tracers",
    "Volume",
    "VoxelProjection",
    "add_caches",
    "build",
    "plot_volume",
    "read_volume",
]
