"""DIR/property.safetensors: what each measured property was learned from, and how well."""

from pathlib import Path

import msgspec

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.data.schema import TableReading
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored import container, output

KIND = "property"


class IngredientRange(msgspec.Struct, frozen=True):
    """An ingredient in the measured rows. `least` is 0 if some lack it.

    `span` is its range in the search space, or else in the whole table.
    """

    name: str
    least: float
    most: float
    mean: float
    span: float


class DescriptorSet(msgspec.Struct, frozen=True):
    """The descriptors of the ingredients, or of the categories of a `setting`, with a row for each name.

    With `from_smiles`, any other name is described by RDKit.
    """

    setting: str
    columns: tuple[str, ...]
    centres: tuple[float, ...]
    deviations: tuple[float, ...]
    names: tuple[str, ...]
    values: tuple[tuple[float | None, ...], ...]
    keep_case: bool
    from_smiles: bool


class SettingInput(msgspec.Struct, frozen=True, rename={"setting_range": "dial"}):
    setting_range: SettingRange
    sometimes_missing: bool
    space: SettingRange | None = None
    """Its range in the search space, if that is known."""


class InputSchema(msgspec.Struct, frozen=True):
    """A regressor's inputs. The ingredients come commonest first; the trees see the ratios of `ratios`."""

    ingredients: tuple[IngredientRange, ...]
    settings: tuple[SettingInput, ...]
    ratios: int
    keep_case: bool
    descriptors: tuple[DescriptorSet, ...] = ()
    descriptor_centres: tuple[float, ...] = ()
    descriptor_spans: tuple[float, ...] = ()
    """These scale the columns that the descriptors give."""
    intercept: float = 0.0
    """A constant input of this size, through which the linear trend learns the process's mean."""


class Accuracy(msgspec.Struct, frozen=True, omit_defaults=True):
    """Cross-validated accuracy. `coverage` is that of the 90% interval, and `n` counts rows.

    `scaled_r2` is on the scale of learning, if that is not linear. Only a chance has a `brier` score.
    With descriptors, the `unseen` two are for rows with an ingredient or a category that was held out whole.
    """

    r2: float
    mae: float
    coverage: float
    n: int
    scaled_r2: float | None = None
    brier: float | None = None
    unseen_r2: float | None = None
    unseen_coverage: float | None = None
    error_factor: float | None = None
    """On a log scale, the geometric mean of the factors by which the predictions miss."""
    coverage_by_fifth: tuple[float, ...] = ()
    """From the lowest fifth of the predictions to the highest. A small table has none."""

    @property
    def skill(self) -> float:
        """The R² on the scale of learning."""
        return self.r2 if self.scaled_r2 is None else self.scaled_r2

    @property
    def mean_error(self) -> str:
        """The words that follow `off by`. An error in the unit would only tell of a log scale's top."""
        return f"{self.mae:.3g}" if self.error_factor is None else f"a factor of {self.error_factor:.3g}"


class PropertyHeader(msgspec.Struct, frozen=True):
    """One property. The mean and standard deviation are on its `scale`, and the range is as measured."""

    name: str
    inputs: InputSchema
    mean: float
    deviation: float
    least: float
    most: float
    accuracy: Accuracy
    scale: Scale = LINEAR
    bounds: tuple[float | None, float | None] = (None, None)
    """The least and the most that is predicted."""
    is_whole: bool = False
    """Whether the results are a few whole numbers, as grades are."""
    calibration: tuple[float, float] | None = None
    """A classifier's slope and intercept."""
    descriptor_weights: tuple[float, float] | None = None
    """The descriptors' weight in a row of known ingredients, and in one with an unseen ingredient."""
    errors_by_value: tuple[tuple[float, float], ...] = ()
    """Some measured values, each with the mean error of the held-out rows near it."""
    method: str = "ensemble"
    """The kind of surrogate that reads the arrays."""
    width_factors: tuple[tuple[float, float], ...] = ()
    """Some standardised predictions, each with the factor on the width of the intervals near it."""
    block_variance: float = 0.0
    """That of the shift which a new measurement has by its day or taster, on the `scale`."""
    grades: tuple[str, ...] = ()
    parts: tuple["PropertyHeader", ...] = ()
    """With related campaigns, the model of what they leave unexplained, and then each of theirs."""


class PredictorHeader(msgspec.Struct, frozen=True):
    unit: str
    seed: int
    properties: tuple[PropertyHeader, ...]
    total: float | None = None
    """The sum that every training recipe has, to which others are scaled."""
    recipes_hash: str | None = None
    """A digest of the table's recipes, by which a stage that is trained later knows it."""
    reading: TableReading | None = None
    """How the table was read."""


def path_in(folder: Path) -> Path:
    return folder / f"{KIND}.safetensors"


def write(folder: Path, header: PredictorHeader, arrays: Arrays) -> None:
    with output.whole_file(path_in(folder)) as file:
        file.write(container.pack(KIND, msgspec.to_builtins(header), arrays))


def read(folder: Path) -> tuple[PredictorHeader, Arrays]:
    if not (path := path_in(folder)).exists():
        raise BurgerctlError(f"{path} is missing; make it with `burgerctl train-property DATA -o DIR`")
    return container.unpack_model(path, KIND, PredictorHeader)
