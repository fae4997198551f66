"""The keys of a study file. docs/study-file.md says what each one means."""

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

Side = Literal["probability", "nonprobability"]
SIDES: tuple[Side, Side] = ("probability", "nonprobability")
Item = TypeVar("Item")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _learner(value: Any) -> Any:
    """From Python also an estimator, or a classifier and a regressor."""
    objects = value if isinstance(value, list) and len(value) == 2 else [value]
    estimators = all(hasattr(each, "get_params") and not isinstance(each, type) for each in objects)
    if not (estimators or value is None or (isinstance(value, str) and value == "boosting")):
        raise PydanticCustomError("learner", 'should be "boosting", or from Python a scikit-learn estimator')
    return tuple(value) if isinstance(value, list) else value


Code = bool | int | float | str
Many = Annotated[list[Item], BeforeValidator(_listed)]
Name = Annotated[str, Field(min_length=1, max_length=500)]
Positive = Annotated[float, Field(gt=0)]
Chance = Annotated[float, Field(ge=0, lt=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Reading(Section):
    encoding: str | None = None
    delimiter: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    skip_rows: Many[Annotated[int, Field(ge=1)]] | None = None
    sheet: str | None = None
    member: str | None = None
    catalog: str | None = None


class Sample(Reading):
    path: str | None = None


class Replicates(Section):
    columns: Annotated[Many[Name], Field(min_length=1)]
    method: Literal["jk1", "jkn", "brr", "fay", "bootstrap", "sdr"]
    scale: Positive | None = None
    rscales: list[Annotated[float, Field(ge=0)]] | None = None
    rho: Chance | None = None
    mse: bool | None = None
    df: Annotated[float, Field(ge=1)] | None = None
    multiply: bool = False


class ProbabilitySample(Sample):
    weight: Name
    rescale_weights: bool = False
    strata: Name | None = None
    clusters: Many[Name] = []
    fpc: Many[Name] = []
    sampling: Literal["brewer", "poisson"] | None = None
    inclusion_probabilities: Many[Name] = []
    joint_probabilities: str | None = None
    joint_form: Literal["horvitz-thompson", "yates-grundy"] | None = None
    lonely_clusters: LonelyPolicy | None = None
    calibrated_on: str | None = None
    base_weight: Name | None = None
    replicates: Replicates | None = None
    keep: str | None = None
    rake: bool | None = None
    stack: bool | None = None


class NonprobabilitySample(Sample):
    id: Name | None = None
    repeats: Literal["error", "first", "last", "cluster"] | None = None
    clusters: Many[Name] = []
    weight: Name | None = None
    keep: str | None = None
    stack: bool | None = None


class Survey(Sample):
    """A further reference survey, which gives the totals of some covariates."""

    variables: Annotated[Many[Name], Field(min_length=1)]
    weight: Name
    strata: Name | None = None
    clusters: Name | None = None


class Population(Reading):
    cells: str | None = None
    margins: str | None = None
    surveys: list[Survey] = []


class Waves(Section):
    variable: Name
    drift: Annotated[float, Field(ge=0)] | dict[Name, Annotated[float, Field(ge=0)]] | None = None


Recode = Annotated[dict[Name, Many[Code]], Field(min_length=1)]


class Origin(Section):
    """Where one sample holds a variable, and how it is coded there."""

    column: Name | None = None
    expression: str | None = None
    missing_codes: Many[Code] = []
    recode: Recode | None = None


class Variable(Section):
    type: Literal["numeric", "categorical"] | None = None
    missing: Literal["error", "drop", "level", "impute"] | None = None
    levels: Annotated[list[Code], Field(min_length=1)] | None = None
    probability: Origin | None = None
    nonprobability: Origin | None = None
    population: Origin | None = None
    source: Name | None = Field(default=None, alias="from")
    bands: Annotated[list[float], Field(min_length=1)] | None = None
    recode: Recode | None = None
    label: Name | None = None
    labels: dict[Name, Name] | None = None


class Bias(Section):
    mean: float | None = None
    sd: Annotated[float, Field(ge=0)] | None = None
    like: Many[Name] = []


class Outcome(Section):
    family: Literal["gaussian", "binomial", "poisson", "categorical", "gamma"]
    model: str | None = None
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    probability: Origin | Literal[False] | None = None
    nonprobability: Origin | None = None
    among: str | None = None
    missing: Literal["at-random", "leave-out"] | None = None
    bias: Bias | None = None
    quantiles: Many[Annotated[float, Field(gt=0, lt=1)]] = []
    per: Name | None = None
    weight: Name | None = None
    label: Name | None = None
    labels: dict[Name, Name] | None = None


class Models(Section):
    selection: str
    outcome: str | None = None
    link: LinkName | None = None
    select: Penalty | None = None
    learner: Annotated[Any, AfterValidator(_learner)] = None
    neighbours: Annotated[int, Field(ge=1, le=1000)] | None = None
    trim: Annotated[float, Field(gt=1)] | None = None


class Domains(Section):
    name: Name | None = None
    by: Many[Name] = []
    where: str | None = None
    fit_on: str = "all"
    outcome_fit_on: str | None = None
    size: Positive | None = None
    sizes: str | None = None


class Difference(Section):
    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    estimator: str | None = None


class Inference(Section):
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    variance: Literal["general", "both-correct"] = "general"
    interval: Interval = "t"
    headline: Annotated[Many[str], Field(min_length=1)] = list(Ladder.entries)
    disagreement_flag: Chance = Ladder.flag_below
    disagreement_fallback: Chance = Ladder.fall_back_below
    bootstrap: Annotated[int, Field(ge=2, le=100_000)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    bias: Literal["none", "estimated"] | None = None

    @property
    def ladder(self) -> Ladder:
        return Ladder(tuple(self.headline), self.disagreement_flag, self.disagreement_fallback)


class Solver(Section):
    strategies: Annotated[Many[Strategy], Field(min_length=1, max_length=3)] = list(Settings.strategies)
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = Settings.max_iterations
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-3)] = Settings.tolerance


class Check(Section):
    expectation: Name
    arguments: dict[str, JsonValue] = {}
    sample: Side | None = None
    severity: Literal["error", "warning"] = "error"


class Archiving(Section):
    keep_inputs: bool = True


class Monitoring(Section):
    hold: bool = False
    notify: Many[Annotated[str, Field(pattern=r"^[a-z0-9-]+/[a-z0-9-]+$")]] = []


class Study(Section):
    name: Name = "study"
    population_size: Positive | None = None
    keep: str | None = None
    # Where a population table stands in for Sample A, its counts are the weights.
    probability: ProbabilitySample = Field(default_factory=lambda: ProbabilitySample(weight="count"))
    nonprobability: NonprobabilitySample = Field(default_factory=NonprobabilitySample)
    variables: dict[Name, Variable] = {}
    outcomes: Annotated[dict[Name, Outcome], Field(min_length=1)]
    models: Models
    domains: list[Domains] = []
    differences: list[Difference] = []
    inference: Inference = Field(default_factory=Inference)
    solver: Solver = Field(default_factory=Solver)
    checks: list[Check] = []
    archive: Archiving = Field(default_factory=Archiving)
    population: Population | None = None
    waves: Waves | None = None
    monitoring: Monitoring | None = None

    @property
    def has_a(self) -> bool:
        return "probability" in self.model_fields_set

    @property
    def margins_only(self) -> bool:
        return not self.has_a and self.population is not None and self.population.cells is None

    @property
    def anchors(self) -> bool:
        """Whether every outcome that Sample A has is anchored. Waves are, unless the study says otherwise."""
        return self.has_a and (self.inference.bias or ("estimated" if self.waves else "none")) == "estimated"

    @property
    def ladder(self) -> Ladder:
        """The default one has only what the study allows, with a learner's estimate first."""
        ladder = self.inference.ladder
        if ladder.entries != Ladder.entries:
            return ladder
        entries = [name for name in ladder.entries if not (self.models.trim and name == STABLE_KH.name)]
        entries = [STABLE_ML.name] * (self.models.learner is not None) + entries
        return replace(ladder, entries=(CAL2.name,) if self.margins_only else tuple(entries))

    def drift(self, outcome: str) -> float | None:
        drift = self.waves.drift if self.waves else None
        return drift.get(outcome) if isinstance(drift, dict) else drift

    def sample(self, side: Side) -> Sample:
        return self.probability if side == "probability" else self.nonprobability

    def outcome_formula(self, name: str) -> str:
        return self.outcomes[name].model or self.models.outcome or self.models.selection

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, in the shape of the file."""
        return self.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude=set() if self.has_a else {"probability"}
        )
