"""The JSON of uploads and jobs."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, StrictBool, StrictInt, StrictStr, model_validator

from neurograph.server._models import Given, Key, Name

FileName = Annotated[Name, Field(description="A file's path within the imports folder.")]
Cache = Literal["regions", "pyramid"] | Annotated[StrictInt, Field(ge=2, lt=2**31)]
Map = Annotated[
    FileName | list[Key | None] | None,
    Field(description="A file with a mask, an index volume or labels; or the labels themselves."),
]


class AtlasFiles(Given):
    """The arguments of `Atlas.load`."""

    annotation: FileName
    ontology: FileName | None = None
    template: FileName | None = None
    hemispheres: FileName | None = None
    orientation: Name | None = None
    unknown_labels: Literal["error", "keep", "drop"] = "error"
    encoding: Name | None = None
    by_index: StrictBool | None = None


class MatrixOptions(Given):
    """The options of `voxel.build` for reading a matrix."""

    dataset: Name | None = None
    sheet: Name | None = None
    variable: Name | None = None
    label_variables: list[Name] | None = Field(None, min_length=1, max_length=2)
    delimiter: Name | None = None
    decimal: Name | None = None
    encoding: Name | None = None
    header: StrictBool | None = None
    transpose: StrictBool = False
    contra: FileName | None = None
    contra_sheet: Name | None = Field(None, description="The contralateral sheet of the same workbook.")
    hemisphere: Literal["left", "right"] | None = None
    mirror: StrictBool = False
    rename: dict[Name, Key | None] | None = None
    skip_unknown: StrictBool = False

    @model_validator(mode="after")
    def _has_one_contra(self) -> Self:
        if self.contra is not None and self.contra_sheet is not None:
            raise ValueError("give contra or contra_sheet, not both")
        return self


class Import(Given):
    """Build a store from a matrix, on the atlas of a served `space` or on one from files."""

    name: StrictStr = Field(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$", description="The store becomes NAME.h5 in the folder."
    )
    matrix: FileName
    space: Name | None = None
    atlas: AtlasFiles | None = None
    rows: Map = None
    columns: Map = None
    options: MatrixOptions = Field(default_factory=lambda: MatrixOptions.model_validate({}))
    caches: list[Cache] = Field([], max_length=8)
    symmetric: StrictBool | None = None
    nan: Literal["error", "zero"] = "error"
    overwrite: StrictBool = False

    @model_validator(mode="after")
    def _has_one_atlas(self) -> Self:
        if (self.space is None) == (self.atlas is None):
            raise ValueError("give either space, the id of a served one, or atlas")
        return self

    def files(self) -> list[str]:
        """Every file that is named."""
        given = [self.matrix, self.rows, self.columns, self.options.contra]
        if atlas := self.atlas:
            given += [atlas.annotation, atlas.ontology, atlas.template, atlas.hemispheres]
        return [name for name in given if isinstance(name, str)]


class AddCaches(Given):
    """Add caches to a store in the imports folder."""

    dataset: Name
    caches: list[Cache] = Field(["regions", "pyramid"], min_length=1, max_length=8)


class JobInfo(BaseModel):
    """A job. `done` of `total` steps of its present `stage` are over."""

    id: str
    kind: Literal["import", "caches"]
    state: Literal["waiting", "running", "done", "failed", "cancelled"] = "waiting"
    stage: str | None = None
    done: int = 0
    total: int | None = None
    dataset: str | None = Field(default=None, description="The id of the dataset, once the job is done.")
    warnings: list[str] = []
    error: str | None = None


class FileInfo(BaseModel):
    """A file in the imports folder."""

    name: str
    bytes: int
