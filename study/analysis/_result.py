"""The result of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from study._errors import StudyError
from study._files import read_dataset, write_dataset
from study._platform import IN_USE, file_stem
from study.analysis.eyes._wording import doubts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from study.anatomy import Atlas


@dataclass(eq=False, repr=False)
class Result:
    """What an analysis found.

    Attributes
    ----------
    data : xarray.Dataset
        Each subject's values and the test's maps. ``data.attrs`` states the test and its family.
    table : pandas.DataFrame
        The findings, a row each. The column ``p`` is the corrected p-value.
    methods : str
        The method and its parameters, as sentences for a paper.
    references : tuple of str
        The works that ``methods`` cites.
    warnings : tuple of str
        What a reader should know, such as the subjects left out.
    kind, name : str
        The kind of analysis, and its name in the study.
    """

    data: xr.Dataset
    table: pd.DataFrame
    methods: str = ""
    references: tuple[str, ...] = ()
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    kind: str = field(default="", kw_only=True)
    name: str = field(default="", kw_only=True)

    def plot(self, **options: Any) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        **options
            The keywords of this kind's figure, such as ``ax``. ``view`` chooses among its figures.
            Results for regions also have the views "glass" and "surface", and those for parcels
            "surface". These take ``variable``, ``at`` and ``atlas`` as `save_nifti` does.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from study.viz._dispatch import plot_result

        return plot_result(self, **options)

    def save(self, path: str | Path = ".") -> Path:
        """Write the result as NetCDF, and its table as TSV beside it.

        Parameters
        ----------
        path : path-like
            A file name that ends in ``.nc``, or a folder, in which the result's name is used.
            By default the current folder.

        Returns
        -------
        Path
            The NetCDF file, which ``xarray.open_dataset`` opens.
        """
        from study.io._tables import write_table

        path = Path(path)
        if path.is_dir() or not path.suffix:
            path = path / f"{file_stem(self.name or self.kind)}.nc"
        if path.suffix != ".nc":
            raise StudyError(f'{path}: a result is saved to a folder or a file ending in ".nc".')
        try:
            # The table comes first: it is the file that is likely to be open.
            write_table(self.table, path.with_suffix(".tsv"))
            write_result(self, path)
        except PermissionError as error:
            raise StudyError(f"{error.filename2 or path}: {error.strerror}. {IN_USE}.") from error
        return path

    def save_nifti(
        self,
        path: str | Path,
        variable: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        atlas: "Atlas | None" = None,
    ) -> Path:
        """Write a value for each region as an image in MNI152 space, which MRI viewers open.

        This is for results of ``density``, and of measures that were projected with ``fwhm``.
        Every voxel of a region has the region's value in the unit of ``data``, or NaN if it has
        none. Voxels outside the regions are 0, or 1 in an image of p-values.

        Parameters
        ----------
        path : path-like
            A file name that ends in ``.nii`` or ``.nii.gz``.
        variable : str, optional
            A variable of ``data``, such as "stat", "p" or "significant". By default it is the
            effect or, without a contrast, the measure. Subjects are averaged.
        at : dict, optional
            Where to read the variable, as in ``{"time": (0.3, 0.4), "band": "alpha"}``. A pair
            of times or frequencies is averaged over, and one number takes the nearest. A factor's
            level or a subject can be chosen in the same way.
        atlas : study.anatomy.Atlas, optional
            The atlas, if the analysis used one of your own.

        Returns
        -------
        Path
            The file.
        """
        from study.analysis._volume import write_nifti

        path = Path(path).expanduser()
        write_nifti(self.data, path, variable, at or {}, atlas)
        return path

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.data.sizes.items())
        body = self._findings() or self.table.head(10)
        return "\n".join([f"<Result {self.name or self.kind} ({sizes})>\n{body}", *doubts(self)])

    def _findings(self) -> str:
        """Return a tested network's findings, since its table has many rows for each."""
        from study.analysis.network._wording import summary

        return summary(self.table, self.data.attrs) if "bundle" in self.table else ""

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        lines = [*self._findings().splitlines(), *doubts(self)]
        findings = "".join(f"<p>{escape(line)}</p>" for line in lines)
        return (
            f"<h4>{escape(self.name or self.kind)}</h4><p>{escape(self.methods)}</p>{findings}"
            f"<ul>{notes}</ul>{self.table.to_html(max_rows=20, index=False)}"
        )


def write_result(result: Result, path: Path) -> None:
    """Store a whole result in one NetCDF file."""
    write_dataset(result.data, path, without_data(result))


def read_result(path: Path) -> Result:
    """Read what `write_result` stored."""
    return result_from(*read_dataset(path))


def without_data(result: Result) -> dict[str, Any]:
    """Return all other parts of a result, by name."""
    names = ("table", "methods", "references", "warnings", "kind", "name")
    return {name: getattr(result, name) for name in names}


def result_from(data: xr.Dataset, extra: dict[str, Any]) -> Result:
    """Undo `without_data`, whose tuples may have become lists."""
    texts: dict[str, Any] = {name: tuple(extra.pop(name)) for name in ("references", "warnings")}
    return Result(data, **extra, **texts)
