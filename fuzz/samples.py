"""Small valid files of every format that neurograph reads.

A sample is a folder. Each function fills one, and returns the name of the file to open.
"""

import gzip
import json
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np

import neurograph as ng
from neurograph.voxel import Atlas, Ontology, Region

FROZEN = Path(__file__).resolve().parent.parent / "tests" / "frozen"
VOLUME = np.arange(120, dtype="<u2").reshape(4, 5, 6) % 3 + 1
REGIONS = [Region(1, "root", "root", None), Region(2, "A", "a", 1), Region(3, "B", "b", 1)]


def network(path, cells=False, text=True, **options):
    random = np.random.default_rng(0)
    values = {"weight": random.integers(1, 9, 40).astype(np.float32)}
    values |= {"kind": random.choice(["ampa", "gaba"], 40).astype(object)} if text else {}
    names = {"E": [f"c{i}" for i in range(12)]} if cells else None
    with ng.create(path, populations=[ng.Population("E", 0, 12)], cell_names=names, **options) as out:
        out.write(ng.Edges(*np.divmod(random.permutation(144)[:40], 12), values), "E", "E")
        if cells:
            namespace = "Nodes" if path.suffix == ".sonata" else "Places"
            out.write_cells(ng.Cells(np.arange(12), {"x": random.random(12, np.float32)}), "E", namespace)
        if cells and path.suffix == ".h5":
            out.write_trees(dict.fromkeys((1, 4), ng.read_swc(path.with_name(swc(path.parent)))), "E")
            path.with_name("a.swc").unlink()
    return path.name


def written(name, **options):
    return lambda folder: network(folder / name, **options)


def text(name, content):
    def make(folder):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return make


def frozen(*names):
    def make(folder):
        for name in names:
            shutil.copy(FROZEN / name, folder)
        return names[0]

    return make


def foreign_sonata(folder):
    """With what ours lacks: two groups, strings, a library, type tables, and no record of populations."""
    with h5py.File(folder / "edges.h5", "w") as file:
        edges = file.create_group("edges/e")
        for side, ids in (("source", [0, 1, 2, 3, 1, 0]), ("target", [0, 0, 1, 2, 3, 3])):
            edges[f"{side}_node_id"] = np.array(ids, "u8")
            edges[f"{side}_node_id"].attrs["node_population"] = "n"
        edges["edge_type_id"], edges["edge_group_id"] = [1, 1, 2, 2, 1, 2], [0, 1, 0, 1, 0, 1]
        edges["edge_group_index"] = [0, 0, 1, 1, 2, 2]
        edges["0/weight"], edges["1/weight"] = [1.0, 2, 3], [4.0, 5, 6]
        edges["0/kind"], edges["0/@library/kind"], edges["1/kind"] = [0, 1, 0], ["a", "b"], ["c", "d", "c"]
        edges["indices/target_to_source/node_id_to_ranges"] = [[0, 1], [1, 2], [2, 3], [3, 4]]
        edges["indices/target_to_source/range_to_edge_id"] = [[0, 2], [2, 3], [3, 4], [4, 6]]
    with h5py.File(folder / "nodes.h5", "w") as file:
        nodes = file.create_group("nodes/n")
        nodes["node_id"] = nodes["node_group_index"] = np.arange(4)
        nodes["node_type_id"], nodes["node_group_id"], nodes["0/x"] = [7] * 4, [0] * 4, np.ones((4, 3))
    (folder / "edge_types.csv").write_text("edge_type_id delay model\n1 0.5 exp\n2 1.5 NULL\n")
    (folder / "node_types.csv").write_text("node_type_id ei\n7 e\n")
    return "edges.h5"


def circuit(folder):
    foreign_sonata(folder)
    networks = {
        f"{kind}s": [{f"{kind}s_file": f"$BASE/{kind}s.h5", f"{kind}_types_file": f"$BASE/{kind}_types.csv"}]
        for kind in ("node", "edge")
    }
    return text("circuit.json", json.dumps({"manifest": {"$BASE": "."}, "networks": networks}))(folder)


def foreign_syn2(folder):
    """Without an index or a record of populations, and in storage that only HDF5 reads."""
    with h5py.File(folder / "a.syn2", "w") as file:
        group = file.create_group("synapses/default/properties")
        for name in ("connected_neurons_pre", "connected_neurons_post", "delay"):
            group.create_dataset(name, data=np.arange(20) % 7, chunks=(8,), compression="lzf")
        group["position"] = np.ones((3, 20))
    return "a.syn2"


def nrn(folder):
    for name, width in (("nrn.h5", 19), ("nrn_positions.h5", 13)):
        with h5py.File(folder / name, "w") as file:
            for gid in (1, 2, 4):
                file[f"a{gid}"] = np.tile(np.arange(1, 4, dtype="f4")[:, None], width)
            file.create_dataset("info", (1,), "i4").attrs["version"] = 5
    return "nrn.h5"


def voxel(folder):
    atlas, random = Atlas(VOLUME, Ontology(REGIONS)), np.random.default_rng(0)
    matrix = (random.normal(size=(120, 120)) * (random.random((120, 120)) < 0.05)).astype(np.float32)
    ng.voxel.build(folder / "a.h5", matrix, atlas, VOLUME > 0, VOLUME > 0, caches=("regions", 4))
    return "a.h5"


def partition(folder):
    with ng.open(folder / network(folder / "network.npz", text=False)) as net:
        ng.partition.assign(net, 2).save(folder / "a.h5")
    return "a.h5"


def plain_table(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["source"], file["target"], file["weight"] = [0, 1, 2], [2, 1, 0], [0.5, 1, 2]
    return "a.h5"


def nrrd(encoding, data):
    header = "NRRD0004\ntype: uint16\ndimension: 3\nsizes: 4 5 6\nendian: little\nspace: RAS\n"
    header += f"space directions: (1,0,0) (0,1,0) (0,0,1)\nspace origin: (0,0,0)\nencoding: {encoding}\n\n"
    return text("a.nrrd", header.encode() + data)


def nifti(name):
    def make(folder):
        import nibabel

        nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename(folder / name)
        return name

    return make


def metaimage(data_file):
    return (
        "ObjectType = Image\nNDims = 3\nDimSize = 4 5 6\nElementSpacing = 1 1 1\nOffset = 0 0 0\n"
        f"ElementType = MET_USHORT\nElementDataFile = {data_file}\n"
    ).encode()


def zipped_volume(folder):
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("energy.mhd", metaimage("energy.raw"))
        archive.writestr("energy.raw", VOLUME.tobytes())
    return "a.zip"


def npy(folder):
    np.save(folder / "a.npy", VOLUME)
    return "a.npy"


def tiff(folder):
    import tifffile

    tifffile.imwrite(folder / "a.tif", VOLUME, compression="zlib", photometric="minisblack")
    return "a.tif"


def matlab(folder):
    import scipy.io
    import scipy.sparse

    scipy.io.savemat(folder / "a.mat", {"W": scipy.sparse.csc_array(np.triu(np.ones((3, 3))))})
    return "a.mat"


def workbook(folder):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (("source", "target", "weight"), (0, 1, 0.5), (1, 2, 1.5)):
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return "a.xlsx"


def allen_ontology(folder):
    def node(region):
        children = [node(each) for each in REGIONS[1:]] if region.id == 1 else []
        names = {"id": region.id, "acronym": region.acronym, "name": region.name}
        return names | {"color_hex_triplet": "FF0000", "children": children}

    return text("a.json", json.dumps({"msg": [node(REGIONS[0])]}))(folder)


swc = text(
    "a.swc", "# a cell\n1 1 0 0 0 5 -1\n2 3 0 9 0 1 1\n3 3 4 9 0 1 2\n4 3 -4 9 0 1 2\n5 2 0 -9 0 1 1\n"
)
EDGES = "source,target,weight,kind\n0,1,0.5,a\n1,2,1.5,b\n2,0,2,a\n"

# By name: the function in uses.py that takes it, and how it is made.
SAMPLES = {
    "neuroh5": ("network", written("a.h5", cells=True)),
    "neuroh5-deflated": ("network", written("a.h5", cells=True, compression=1)),
    "syn2": ("network", written("a.syn2", cells=True)),
    "syn2-foreign": ("network", foreign_syn2),
    "sonata": ("network", written("a.sonata", cells=True, compression=1)),
    "sonata-foreign": ("network", foreign_sonata),
    "circuit": ("network", circuit),
    "nrn": ("network", nrn),
    "voxel": ("network", voxel),
    "partition": ("partition", partition),
    "journal": ("network", frozen("journal-1.h5", "journal-1.h5.journal")),
    "table-hdf5": ("network", written("a.h5", format="hdf5")),
    "table-foreign": ("network", plain_table),
    "parquet": ("network", written("a.parquet", compression=1)),
    "npz": ("network", written("a.npz", text=False, compression=1)),
    "mat": ("network", matlab),
    "xlsx": ("network", workbook),
    "nrrd": ("volume", nrrd("raw", VOLUME.tobytes())),
    "nrrd-gzip": ("volume", nrrd("gzip", gzip.compress(VOLUME.tobytes(), mtime=0))),
    "nifti": ("volume", nifti("a.nii")),
    "nifti-gzip": ("volume", nifti("a.nii.gz")),
    "metaimage": ("volume", text("a.mha", metaimage("LOCAL") + VOLUME.tobytes())),
    "zip": ("volume", zipped_volume),
    "npy": ("volume", npy),
    "tiff": ("volume", tiff),
    "csv": ("network", text("a.csv", EDGES)),
    "csv-gzip": ("network", text("a.csv.gz", gzip.compress(EDGES.encode(), mtime=0))),
    "csv-matrix": ("network", text("a.csv", ",a,b,c\na,0,1,2\nb,3,0,0\nc,0,4.5,0\n")),
    "flag": ("network", text("a.flag", "dim 0\n0 0 0 0\ndim 1\n0 1 0.5\n1 2 1\n3 0 2\n")),
    "swc": ("tree", swc),
    "ontology-json": ("ontology", allen_ontology),
    "ontology-csv": (
        "ontology",
        text("a.csv", "id,acronym,name,parent_structure_id\n1,r,r,\n2,A,a,1\n3,B,b,2\n"),
    ),
}
