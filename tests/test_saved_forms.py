"""Every text reader, on every form in which people save a file: the clean result, or a message."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import pytest
from table_tools import rows, saved
from test_voxel_matrices import ATLAS, loaded

import neurograph as ng
from neurograph.formats._swc_list import read_list
from neurograph.formats.sonata._type_table import read_type_table
from neurograph.voxel._point_files import read_points
from neurograph.voxel.matrices import RegionMatrix


@dataclass(frozen=True)
class Reader:
    """A clean file and what it means. In its cells, `Id` marks ids and a float marks fractions."""

    read: Callable
    header: list
    body: list
    expected: object
    delimiter: str = ","


class Id(int):
    pass


def type_table(path, **options):
    table = read_type_table(path, "edge_type_id", "p", **options)
    return table.ids.tolist(), {name.lower(): each.values.tolist() for name, each in table.columns.items()}


def ontology(path, **options):
    return [(r.id, r.acronym, r.name, r.parent) for r in ng.voxel.Ontology.load(path, **options).regions]


def swc(path):
    tree = ng.read_swc(path)
    return tree.x.tolist(), tree.radius.tolist(), tree.layer.tolist(), len(tree.src)


def points(path, encoding=None):
    found, labels = read_points(path, encoding)
    return found.tolist(), labels


def regions_of(matrix, **options):
    values, placed = loaded(matrix, **options)
    first = [ATLAS.region(name).mask.argmax() for name in "ABC"]
    return values.tolist(), placed.rows.index[first].tolist()


def labels(path, **options):
    return regions_of(RegionMatrix([[0, 1, 2]] * 3, path), **options)


def renames(path, **options):
    return regions_of(RegionMatrix([[0, 1, 2]] * 3, ["NA", "é", "x"]), rename=path, **options)


WEIGHTS = [[0, 1.5, 2], [3, 0, 0.25], [6, 7, 0]]
A, B, C = Id(2), Id(5), Id(6)
READERS = {
    "edge list": Reader(
        rows,
        ["source", "target", "weight"],
        [[Id(12), Id(1000), 0.5], [Id(3), Id(12), 2.25], [Id(0), Id(3), 4]],
        [(12, 1000, 0.5), (3, 12, 2.25), (0, 3, 4)],
    ),
    "named edge list": Reader(
        rows, ["pre", "post", "n"], [["NA", "é", 0.5], ["é", "x", 2]], [("NA", "é", 0.5), ("é", "x", 2)]
    ),
    "matrix": Reader(
        rows,
        ["", "NA", "é"],
        [["NA", 0, 1.5], ["é", 2, 0.25]],
        [("NA", "é", 1.5), ("é", "NA", 2), ("é", "é", 0.25)],
    ),
    "matrix of ids": Reader(
        rows, ["", Id(12), Id(1000)], [[Id(12), 0, 1.5], [Id(1000), 2, 0]], [(12, 1000, 1.5), (1000, 12, 2)]
    ),
    "region matrix": Reader(
        regions_of,
        ["", A, B, C],
        [[label, *row] for label, row in zip((A, B, C), WEIGHTS, strict=True)],
        (WEIGHTS, [0, 1, 2]),
    ),
    "type table": Reader(
        type_table,
        ["edge_type_id", "delay", "model"],
        [[Id(12), 0.5, "é"], [Id(1000), 2, "fast"]],
        ([12, 1000], {"delay": [0.5, 2], "model": ["é", "fast"]}),
        " ",
    ),
    "ontology": Reader(
        ontology,
        ["id", "acronym", "name", "parent_id"],
        [[Id(1000), "root", "é", ""], [Id(12), "NA", "accumbens", Id(1000)]],
        [(1000, "root", "é", None), (12, "NA", "accumbens", 1000)],
    ),
    "points": Reader(
        points,
        ["x", "y", "z", "region"],
        [[0.5, 1, 2, Id(12)], [3, 4.25, 5, Id(1000)]],
        ([[0.5, 1, 2], [3, 4.25, 5]], [12, 1000]),
    ),
    "labels": Reader(labels, ["id", "note"], [[C, "é"], [A, "NA"], [B, "x"]], ([[0, 1, 2]] * 3, [1, 2, 0])),
    "one label a line": Reader(labels, ["id"], [[C], [A], [B]], ([[0, 1, 2]] * 3, [1, 2, 0])),
    "renames": Reader(
        renames, ["label", "region"], [["NA", C], ["é", A], ["x", B]], ([[0, 1, 2]] * 3, [1, 2, 0])
    ),
    "swc": Reader(
        swc,
        ["id", "type", "x", "y", "z", "radius", "parent"],
        [[Id(12), 1, 0, 0, 0, 2.5, -1], [Id(1000), 3, 1.5, 0, 0, 1, Id(12)]],
        ([0, 1.5], [2.5, 1], [-1, -1], 1),
        " ",
    ),
    "swc list": Reader(
        lambda path, **options: [(gid, str(file)) for gid, file in read_list(path, **options)],
        ["id", "path"],
        [[Id(12), "é.swc"], [Id(1000), "NA"]],
        [(12, "é.swc"), (1000, "NA")],
        " ",
    ),
    "flag": Reader(
        rows,
        ["dim 0"],
        [[0, 0, 0], ["dim 1"], [Id(0), Id(2), 0.5], [Id(2), Id(1), 3]],
        [(0, 2, 0.5), (2, 1, 3)],
        " ",
    ),
}


def text(reader, delimiter=None, ids=str, fractions=str, cells=str, end="\n", top="", between=""):
    def spelled(cell):
        return cells(ids(int(cell)) if type(cell) is Id else fractions(cell) if type(cell) is float else cell)

    lines = [(delimiter or reader.delimiter).join(map(spelled, row)) for row in (reader.header, *reader.body)]
    return top + (end + between).join(lines) + end


def with_header(reader, change):
    if not reader.header[0]:
        pytest.skip("a matrix has labels, and no headings")
    return replace(reader, header=[change(name) for name in reader.header])


def indexed(reader, *corner, first=0, quote="{}"):
    if not reader.header[0] or reader.header == ["dim 0"]:
        pytest.skip("pandas writes no such file")
    body = [[quote.format(n), *row] for n, row in enumerate(reader.body, first)]
    return replace(reader, header=[*corner, *map(quote.format, reader.header)], body=body)


def comma(number):
    return str(number).replace(".", ",")


FORMS = {
    "clean": text,
    "UTF-8 mark": lambda r: text(r).encode("utf-8-sig"),
    "UTF-16": lambda r: text(r, "\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda r: text(r).encode("utf-16-be"),
    "code page": lambda r: text(r, top="# größe\n").encode("cp1252"),
    "CRLF": lambda r: text(r, end="\r\n"),
    "CR": lambda r: text(r, end="\r").rstrip(),
    "decimal commas": lambda r: text(r, ";", fractions=comma),
    "separator line": lambda r: text(r, ";", top="sep=;\n"),
    "title": lambda r: text(r, top="Table S1\n\n"),
    "padded title": lambda r: text(r, ";", top="Table S1" + ";" * (len(r.header) - 1) + "\n"),
    "comments": lambda r: text(r, top='# by "me, 2024\n% more\n', between="# 5; note\n"),
    "empty rows": lambda r: text(r, top="\n \n", between="\n") + "\n\n",
    "rows of empty cells": lambda r: text(r, ";", top=";;\n", between=";;\n") + ";;\n",
    "trailing delimiters": lambda r: text(r, ";", end=";\n"),
    "padded": lambda r: text(r, cells=" {} ".format),
    "quoted": lambda r: text(r, ";", cells='"{}"'.format),
    "upper-case header": lambda r: text(with_header(r, str.upper)),
    "padded header": lambda r: text(with_header(r, lambda name: f" {name.title()}  ")),
    "ids as 12.0": lambda r: text(r, ids="{}.0".format),
    "ids as 1e3": lambda r: text(r, ids=lambda n: "1e3" if n == 1000 else f"{n}e0"),
    "ids from savetxt": lambda r: text(r, ids="{:.18e}".format),
    "pandas index": lambda r: text(indexed(r, ""), ","),
    "pandas index, read again": lambda r: text(indexed(r, "Unnamed: 0"), ","),
    "pandas index between spaces": lambda r: text(indexed(r, ""), r.delimiter),
    "R row names": lambda r: text(indexed(r, '""', first=1, quote='"{}"'), ","),
}
ONLY_NUMBERS = ("swc", "flag")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", READERS)
def test_a_saved_file_gives_the_clean_result(name, form, tmp_path):
    reader, options = READERS[name], {}
    path = saved(tmp_path, FORMS[form](reader))
    if form == "code page" and name not in ONLY_NUMBERS:
        with pytest.raises(ng.FormatError, match=r"line 1.*--encoding cp1252"):
            reader.read(path)
        options = {"encoding": "cp1252"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert reader.read(path, **options) == reader.expected
    assert not [str(each.message) for each in caught if not re.search("as a title", str(each.message))]


@pytest.mark.parametrize("name", ["edge list", "type table", "ontology", "swc", "flag"])
def test_a_failed_formula_is_no_comment(name, tmp_path):
    reader = READERS[name]
    spoilt = replace(reader, body=[*reader.body[:-1], ["#REF!", *reader.body[-1][1:]]])
    with warnings.catch_warnings(action="error"), pytest.raises((ng.NeurographError, Warning), match="#REF!"):
        reader.read(saved(tmp_path, text(spoilt)))


def test_spaces_typed_in_place_of_tabs_and_comments_after_rows(tmp_path):
    content = "a    b    gap\t2 # added, by me\n" + "b\tc\tsend\t1\t\n" * 3 + "c\ta\tsend\t4\t# was 5\n"
    assert rows(saved(tmp_path, content)) == [
        ("a", "b", "gap", 2),
        *[("b", "c", "send", 1)] * 3,
        ("c", "a", "send", 4),
    ]


def test_thousands_in_a_type_table_are_named(tmp_path):
    with pytest.warns(ng.NeurographWarning, match="line 2: '1,250' is read as a fraction"):
        assert type_table(saved(tmp_path, "edge_type_id;n\n1;1,250\n")) == ([1], {"n": [1.25]})


def test_a_title_with_the_words_of_a_header(tmp_path):
    reader = READERS["type table"]
    assert type_table(saved(tmp_path, text(reader, top="Synapses by edge_type_id\n"))) == reader.expected


def test_doubtful_cells_are_named(tmp_path):
    with pytest.warns(ng.NeurographWarning, match=r"line 2: id 1\.000 is read as 1;"):
        rows(saved(tmp_path, "pre;post\n12;1.000\n"))
    with pytest.warns(ng.NeurographWarning, match="line 2: '2-Sep'.*date"):
        rows(saved(tmp_path, "pre;post\nAVAL;2-Sep\n"))
    with pytest.raises(ng.FormatError, match=r"line 3: the hemisphere.*'rihgt'"):
        labels(saved(tmp_path, "acronym,side\nA,left\nB,rihgt\nC,\n"))
    path = saved(tmp_path, ",a,b\na,0,1\nb,2,0\nb,0,3\n")
    with pytest.raises(ng.FormatError, match=r"labelled 'b', numbers 2 and 3.*--ids names"):
        ng.open(path)
    assert rows(path, ids="names") == [("a", "b", 1), ("b", "a", 2), ("b", "b", 3)]


def test_units_below_the_header_of_swc(tmp_path):
    reader = READERS["swc"]
    with_units = replace(reader, body=[["", "", "um", "um", "um", "um", "-"], *reader.body])
    assert swc(saved(tmp_path, text(with_units, ","))) == reader.expected
