"""Every key of a study file, with its type and default. docs/study-file.md explains them in full.

Each class is one table of the TOML file, and each field is one key. `Study`, at the end, is the whole file. A key's
default is None where it matters whether the user set it. The rules between keys are in `contradictions`.

Sample A is the probability sample, and Sample B the nonprobability sample. A side is one of the two. To anchor an
outcome is to allow for Sample B's remaining bias, as estimated from Sample A or as stated by the user.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, JsonValue
from pydantic_core import PydanticCustomError

from surveyblend.estimators.analysis import Settings, Strategy
from surveyblend.estimators.designs.multistage import LonelyPolicy
from surveyblend.estimators.inference.intervals import Interval
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.methods.combined import STABLE_KH
from surveyblend.estimators.methods.cross_fitted import STABLE_ML
from surveyblend.estimators.methods.doubly_robust import CAL2
from surveyblend.estimators.models.penalised import Penalty
from surveyblend.estimators.numerics.links import LinkName
from surveyblend.inputs.study.column_lists import Columns

Side = Literal["probability", "nonprobability"]
SIDES: tuple[Side, Side] = ("probability", "nonprobability")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _checked_learner(value: Any) -> Any:
    """Accept "boosting"; or, from Python, a scikit-learn estimator or a pair of a classifier and a regressor."""
    if value is None or (isinstance(value, str) and value == "boosting"):
        return value

    is_pair = isinstance(value, list) and len(value) == 2
    for candidate in value if is_pair else [value]:
        if not hasattr(candidate, "get_params") or isinstance(candidate, type):
            raise PydanticCustomError("learner", 'should be "boosting", or from Python a scikit-learn estimator')
    return tuple(value) if is_pair else value


Element = TypeVar("Element")
Many = Annotated[list[Element], BeforeValidator(_as_list)]  # a list, or one value that stands for a list of one
Code = bool | int | float | str  # a stored code, a value label, or a range such as "18..29"
Name = Annotated[str, Field(min_length=1, max_length=500)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, lt=1)]
RowNumber = Annotated[int, Field(ge=1)]
Recode = Annotated[dict[Name, Many[Code]], Field(min_length=1)]  # each new level, and the old codes that it takes


class Section(BaseModel):
    """A table of the study file. It refuses an unknown key and a value of the wrong type, and cannot be changed."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Reading(Section):
    """How to read a data file. These keys are needed only where the content does not tell."""

    encoding: str | None = None  # of the text, such as "cp1250"
    delimiter: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = None  # a tab, or an ASCII character but "
    decimal: Literal[".", ","] | None = None  # the decimal mark of numbers that are written as text
    header_row: RowNumber | None = None  # the row that holds the column names
    skip_rows: Many[RowNumber] | None = None  # rows to leave out; even [] turns off the search for question text
    sheet: str | None = None  # of a workbook
    member: str | None = None  # the file within a zip, or the data frame within an R file
    catalog: str | None = None  # the path of the file with a SAS data set's value labels


class Sample(Reading):
    """A file of respondents."""

    path: str | None = None  # a file, a folder of parts or a pattern; not needed if Python passes a DataFrame


class Replicates(Section):
    """`probability.replicates`: replicate weights, which take the place of strata and clusters."""

    columns: Annotated[Many[Name], Field(min_length=1)]  # their names, or patterns such as "wt_rep*"
    method: Literal["jk1", "jkn", "brr", "fay", "bootstrap", "sdr"]  # how they were made, which sets the scale
    scale: Positive | None = None  # the publisher's own overall factor for the variance
    rscales: list[NotNegative] | None = None  # a further factor for each replicate
    rho: Chance | None = None  # Fay's coefficient
    mse: bool | None = None  # centre on the full-sample estimate, and not on the replicates' mean
    df: Annotated[float, Field(ge=1)] | None = None  # the publisher's degrees of freedom
    multiply: bool = False  # the columns are factors by which to multiply `weight`


class ProbabilitySample(Sample):
    """`[probability]`: Sample A and its design."""

    weight: Columns  # the column of weights, which must total the population; several are multiplied
    rescale_weights: bool = False  # scale the weights to total `population_size`
    strata: Columns | None = None  # the column of strata; several are crossed
    clusters: Many[Name] = []  # a column for each stage, first stage first
    fpc: Many[Name] = []  # the finite population correction: for each stage, a column of counts or fractions
    sampling: Literal["brewer", "poisson"] | None = None  # how units were drawn with unequal probabilities
    inclusion_probabilities: Many[Name] = []  # for `sampling`: a column for each stage
    joint_probabilities: str | None = None  # the path of the square table of joint inclusion probabilities
    joint_form: Literal["horvitz-thompson", "yates-grundy"] | None = None  # the variance formula that uses that table
    lonely_clusters: LonelyPolicy | None = None  # what to do with a stratum that has one cluster
    calibrated_on: str | None = None  # a formula of the variables on which the weights were already calibrated
    base_weight: Columns | None = None  # the column of weights before that calibration
    replicates: Replicates | None = None  # replicate weights, in place of the design's columns
    keep: str | None = None  # a condition on this file's own columns, for the rows to keep
    rake: bool | None = None  # rake the weights to the population table's margins
    stack: bool | None = None  # read every match of `path`, and not only the newest
    id: Columns | None = None  # the column that tells people apart; several are crossed


class NonprobabilitySample(Sample):
    """`[nonprobability]`: Sample B."""

    id: Name | None = None  # the column that tells people apart
    repeats: Literal["error", "first", "last", "cluster"] | None = None  # what to do with an id that repeats
    clusters: Many[Name] = []  # the columns of the clinics or households that people came through, outermost first
    weight: Name | None = None  # the column of how many people each row stands for; not a panel's own weights
    source: Name | None = None  # the column of panels, each of which has a bias of its own in the multilevel model
    keep: str | None = None  # a condition on this file's own columns, for the rows to keep
    stack: bool | None = None  # read every match of `path`, and not only the newest


class Survey(Sample):
    """`[[population.surveys]]`: a further reference survey, which gives the totals of some covariates."""

    variables: Annotated[Many[Name], Field(min_length=1)]  # the covariates whose totals it gives
    weight: Columns  # the column of weights; several are multiplied
    strata: Columns | None = None  # the column of strata; several are crossed
    clusters: Name | None = None  # the column of first-stage clusters


class Population(Reading):
    """`[population]`: a census table, in place of Sample A or beside it."""

    cells: str | None = None  # the path of a table with a count for each combination of the variables
    margins: str | None = None  # or the path of a table with the columns variable, level and count
    surveys: list[Survey] = []  # surveys that supply totals which the margins lack
    keep: str | None = None  # a condition on the file's own columns, such as one year of several


class Areas(Reading):
    """`[areas]`: what is known of each area, and its shape."""

    by: Name  # the variable that tells the areas apart
    path: str | None = None  # a table with one row for each area, whose other columns become variables
    shapes: str | None = None  # the path of a GeoJSON file for maps; a feature's property named as `by` identifies it


class Multilevel(Section):
    """`[multilevel]`: adds the multilevel estimator, and makes it the headline."""

    terms: str | None = None  # a formula; by default the outcome model's terms and the area variables


class Waves(Section):
    """`[waves]`: follows the study over time."""

    variable: Name  # the variable that tells the waves apart
    drift: NotNegative | dict[Name, NotNegative] | None = None  # the SD of a wave's change in B's bias; or by outcome


class Origin(Section):
    """Where one file holds a variable or an outcome, and how it is coded there."""

    column: Name | None = None  # by default the variable's or outcome's own name
    expression: str | None = None  # in place of `column`: computed from that file's columns
    missing_codes: Many[Code] = []  # the codes that mean missing
    recode: Recode | None = None  # new levels from that file's codes


class Variable(Section):
    """`[variables.NAME]`: a covariate, or a variable that defines domains."""

    type: Literal["numeric", "categorical"] | None = None  # by default inferred from the columns
    missing: Literal["error", "drop", "level", "impute"] | None = None  # what to do with a missing value
    levels: Annotated[list[Code], Field(min_length=1)] | None = None  # the allowed levels, in order
    ordered: bool | None = None  # whether its levels run from low to high; by default only bands do
    probability: Origin | None = None  # where Sample A holds it
    nonprobability: Origin | None = None  # where Sample B holds it
    population: Origin | None = None  # where the population table holds it
    source: Name | None = Field(default=None, alias="from")  # another variable, which `bands` or `recode` groups
    bands: Annotated[list[float], Field(min_length=1)] | None = None  # the number at which each band starts
    recode: Recode | None = None  # groups of that other variable's levels
    label: Name | None = None  # words for the variable, in reports and exports
    labels: dict[Name, Name] | None = None  # words for its levels

    @property
    def is_ordered(self) -> bool:
        """Return whether its levels run from low to high, as the study says or as bands do."""
        return bool(self.bands) if self.ordered is None else self.ordered


class Bias(Section):
    """`outcomes.NAME.bias`: what is known of Sample B's bias after adjustment, in the outcome's units."""

    mean: float | None = None  # the expected bias, positive if Sample B is too high; by default 0
    sd: NotNegative | None = None  # the doubt about that mean, as a standard deviation
    like: Many[Name] = []  # in place of those two: outcomes of both samples whose bias this one's resembles


class Outcome(Section):
    """`[outcomes.NAME]`: a question whose mean or prevalence is estimated."""

    family: Literal["gaussian", "binomial", "poisson", "categorical", "gamma"]  # of its outcome model
    model: str | None = None  # its own outcome formula
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None  # its lowest and highest value
    probability: Origin | Literal[False] | None = None  # where Sample A holds it; false if only Sample B has it
    nonprobability: Origin | None = None  # where Sample B holds it
    among: str | None = None  # a condition, for a question that was asked only of some
    missing: Literal["at-random", "leave-out"] | None = None  # a figure describes everyone, or those who answer
    bias: Bias | None = None  # what is known of Sample B's bias, which makes the outcome anchored
    quantiles: Many[Annotated[float, Field(gt=0, lt=1)]] = []  # to estimate beside the mean, as 0.5 for the median
    per: Name | None = None  # another outcome, the denominator of a ratio to estimate beside the mean
    weight: Columns | None = None  # Sample A's column of weights for this outcome, as from a follow-up
    label: Name | None = None  # words for the outcome, in reports and exports
    labels: dict[Name, Name] | None = None  # words for its categories


class Models(Section):
    """`[models]`: the selection and outcome models, and the options that add estimators."""

    selection: str  # the formula for being in Sample B
    outcome: str | None = None  # the formula for the outcomes; by default `selection`
    link: LinkName | None = None  # of the selection model; by default the logit
    select: Penalty | None = None  # the penalty by which to choose among the formulas' terms
    learner: Annotated[Any, AfterValidator(_checked_learner)] = None  # adds the machine-learning estimator
    neighbours: Annotated[int, Field(ge=1, le=1000)] | None = None  # adds the matching estimators, with this many
    trim: Annotated[float, Field(gt=1)] | None = None  # caps Sample B's weights at this multiple of their median


class Standardise(Section):
    """`standardise` in `[[domains]]`: the standard population, to whose mix the domains' figures are brought."""

    by: Annotated[Many[Name], Field(min_length=1)]  # the variables whose combinations are the bands
    to: str  # the path of a table with those columns and `count`; or "all", for the study's own population

    @property
    def file(self) -> str | None:
        """Return the path of the standard's file; None for the study's own population."""
        return None if self.to == "all" else self.to


class Domains(Section):
    """`[[domains]]`: one domain, or one for each combination of some variables' levels."""

    name: Name | None = None  # the label of `where`; by default the condition itself
    by: Many[Name] = []  # the variables whose combinations are the domains
    where: str | None = None  # a condition: alone it is one domain, and with `by` it restricts them
    fit_on: str = "all"  # the rows on which the models are fitted: "all", "domain" or a condition
    outcome_fit_on: str | None = None  # the same, for the outcome model alone; by default `fit_on`
    size: Positive | None = None  # the known population of the one domain
    sizes: str | None = None  # with `by`: the path of a table of known populations
    standardise: Standardise | None = None  # adds directly standardised figures


class Difference(Section):
    """`[[differences]]`: a comparison of two domains, for every outcome."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)]  # two labels: the first minus the second
    estimator: str | None = None  # by default each domain's headline
    measure: Literal["difference", "ratio"] | None = None  # a ratio is the first over the second
    standardised: bool | None = None  # compare the standardised figures, and not the crude ones


class Trend(Section):
    """`[[trends]]`: the slope of every outcome over an ordered variable, or over the waves."""

    over: Name  # the variable
    estimator: str | None = None  # by default each domain's headline
    standardised: bool | None = None  # take the slope of the standardised figures, and not of the crude ones


class Inference(Section):
    """`[inference]`: the intervals, and the choice of the headline, which is the one estimate to publish."""

    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95  # the intervals' confidence level
    variance: Literal["general", "both-correct"] = "general"  # the latter assumes that both models are right
    interval: Interval = "t"  # the kind of interval
    headline: Annotated[Many[str], Field(min_length=1)] = list(Ladder.entries)  # the ladder: estimators, best first
    disagreement_flag: Chance = Ladder.flag_below  # below this p-value, a remark says the samples may disagree
    disagreement_fallback: Chance = Ladder.fall_back_below  # below this p-value, Sample A stands alone
    bootstrap: Annotated[int, Field(ge=2, le=100_000)] | None = None  # the replicates for a bootstrap standard error
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None  # of the bootstrap and of cross-validation's folds
    bias: Literal["none", "estimated"] | None = None  # "estimated" anchors every outcome that Sample A has

    @property
    def ladder(self) -> Ladder:
        """Return the ladder as these keys give it. `Study.ladder` adapts the default one to the rest of the study."""
        return Ladder(
            entries=tuple(self.headline), flag_below=self.disagreement_flag, fall_back_below=self.disagreement_fallback
        )


class Solver(Section):
    """`[solver]`: how the Kim-Haziza equations are solved."""

    # The methods to try in turn, one for each attempt.
    strategies: Annotated[Many[Strategy], Field(min_length=1, max_length=3)] = list(Settings.strategies)
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = Settings.max_iterations  # before a search gives up
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-3)] = Settings.tolerance  # on the last step and the equations


class Check(Section):
    """`[[checks]]`: one of the user's own Great Expectations checks."""

    expectation: Name  # such as "expect_column_values_to_be_between"
    arguments: dict[str, JsonValue] = {}  # of that expectation
    sample: Side | None = None  # the sample to check; by default both
    severity: Literal["error", "warning"] = "error"  # whether a failure stops the run


class Archiving(Section):
    """`[archive]`: what is kept of a run."""

    keep_inputs: bool = True  # keep copies of the input files, and not only their hashes


class Monitoring(Section):
    """`[monitoring]`: what to do on an alert, which is a shift beyond sampling noise since the last run."""

    hold: bool = False  # refuse to publish a run with alerts until they are acknowledged
    notify: Many[Annotated[str, Field(pattern=r"^[a-z0-9-]+/[a-z0-9-]+$")]] = []  # Prefect blocks, as "type/name"


class Study(Section):
    """The whole study file."""

    name: Name = "study"  # names the study in reports, releases and monitoring
    population_size: Positive | None = None  # the number of people in the population that `keep` leaves
    keep: str | None = None  # a condition that restricts both samples to the target population
    # Sample A. Where a population table stands in for it, the table's counts are the weights.
    probability: ProbabilitySample = Field(default_factory=lambda: ProbabilitySample(weight="count"))
    nonprobability: NonprobabilitySample = Field(default_factory=NonprobabilitySample)  # Sample B
    variables: dict[Name, Variable] = {}  # a column with one name and coding in both samples needs no entry
    outcomes: Annotated[dict[Name, Outcome], Field(min_length=1)]  # what to estimate
    models: Models  # the formulas
    domains: list[Domains] = []  # beside the whole population, which is always estimated
    differences: list[Difference] = []  # between domains
    trends: list[Trend] = []  # over an ordered variable, or over the waves
    inference: Inference = Field(default_factory=Inference)  # intervals and headlines
    solver: Solver = Field(default_factory=Solver)  # for the Kim-Haziza equations
    checks: list[Check] = []  # the user's own checks of the data
    archive: Archiving = Field(default_factory=Archiving)  # what is kept of a run
    population: Population | None = None  # a census table
    areas: Areas | None = None  # what is known of each area
    multilevel: Multilevel | None = None  # the model for small areas
    waves: Waves | None = None  # for a study over time
    monitoring: Monitoring | None = None  # what to do when a delivery differs from the last

    @property
    def has_a(self) -> bool:
        """Return whether the study has a Sample A, which is whether the file has `[probability]`."""
        return "probability" in self.model_fields_set

    @property
    def margins_only(self) -> bool:
        """Return whether the population is known only by its margins, with no Sample A and no table of cells."""
        return not self.has_a and self.population is not None and self.population.cells is None

    @property
    def anchors(self) -> bool:
        """Return whether every outcome that Sample A has is anchored. With waves that is the default."""
        if not self.has_a:
            return False
        if self.inference.bias is None:
            return self.waves is not None
        return self.inference.bias == "estimated"

    @property
    def ladder(self) -> Ladder:
        """Return the estimators that may be the headline: the user's list, or a default that suits the study."""
        ladder = self.inference.ladder
        if ladder.entries != Ladder.entries:
            return ladder
        if self.margins_only:  # margins allow only calibration
            return replace(ladder, entries=(CAL2.name,))

        entries = list(ladder.entries)
        if self.models.trim:  # trimmed weights would not meet the Kim-Haziza equations
            entries.remove(STABLE_KH.name)
        if self.models.learner is not None:
            entries.insert(0, STABLE_ML.name)
        return replace(ladder, entries=tuple(entries))

    def drift(self, outcome: str) -> float | None:
        """Return the drift that `[waves]` states for an outcome; None if it states none."""
        if self.waves is None:
            return None
        if isinstance(self.waves.drift, dict):
            return self.waves.drift.get(outcome)
        return self.waves.drift

    def sample(self, side: Side) -> Sample:
        """Return the keys of one sample's file."""
        return self.probability if side == "probability" else self.nonprobability

    def outcome_formula(self, name: str) -> str:
        """Return an outcome's formula: its own, or else the one for all outcomes, or else the selection model's."""
        return self.outcomes[name].model or self.models.outcome or self.models.selection

    def resolved(self) -> dict[str, Any]:
        """Return every setting, defaults included, in the shape of the file."""
        left_out = set() if self.has_a else {"probability"}  # its presence would say that there is a Sample A
        return self.model_dump(mode="json", by_alias=True, exclude_none=True, exclude=left_out)
