"""The `feedstock` table, or a list of them for a mix."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from controller_service.config.units import Units, converts, unit_in
from controller_service.control.feeding.feedstock import Part, contents_of
from controller_service.control.parameters import Parameters, Positive, Unit
from controller_service.control.spelling import suggest


class Kind(NamedTuple):
    vs: float
    """In g/kg."""
    potential: float
    """In NL of methane per kg of VS."""
    protein: float
    fat: float
    """Both as fractions of the VS."""
    ammonium: float
    """In g/kg."""
    ions: float
    """Cations less anions, in mol/kg."""
    fast: float = 0.1
    """The fraction of the carbohydrate that degrades within hours."""
    degradable: float | None = None
    """The fraction of the VS. By default it follows from the potential, as fat is a small part."""


# The potentials of the first four are KTBL's, as DBFZ uses them. All else is our own estimate.
KINDS = {
    "maize_silage": Kind(320, 357, 0.08, 0.03, 0.7, 0.08, 0.3),
    "grass_silage": Kind(300, 315, 0.15, 0.03, 1.0, 0.12, 0.2),
    "cattle_slurry": Kind(65, 230, 0.16, 0.04, 1.5, 0.05),
    "pig_slurry": Kind(45, 230, 0.2, 0.06, 2.5, 0.03),
    "sewage_sludge": Kind(32, 260, 0.3, 0.07, 0.1, 0.005),
    "food_waste": Kind(200, 380, 0.17, 0.08, 0.3, 0.05, 0.4),
    "grease": Kind(100, 850, 0.05, 0.8, 0.1, 0.005, degradable=0.9),
}
_UNNAMED = "cattle_slurry"
_WHOLLY_DEGRADABLE = 420.0
"""The potential of VS that all degrades."""


def _known(kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f"there is no such kind; {suggest(kind, KINDS)}")
    return kind


def per_kilogram(amount: str, density: float) -> float:
    """Read a content such as "320 g/kg", "8 %" or "45 g/L", in g per kg of fresh feed."""
    unit = unit_in(amount) if isinstance(amount, str) else None
    if unit is None:
        raise ValueError('needs its unit, such as "320 g/kg", "8 %" or "45 g/L"')
    plain = amount.replace("VS", "").replace("COD", "").replace("O2", "")
    if unit == "%":
        return 1000 * Units().convert(plain, "")
    if converts(unit_in(plain) or "", "g/L"):
        return Units().convert(plain, "g/L") / density
    return Units().convert(plain, "g/kg")


class FeedstockSettings(Parameters):
    """What the reactor is fed. For a mix, give a list of these tables."""

    kind: Annotated[str, AfterValidator(_known)] | None = None
    """maize_silage, grass_silage, cattle_slurry, pig_slurry, sewage_sludge, food_waste or
    grease. It gives a usual `vs`, and the emulator's feed."""
    name: str | None = Field(default=None, max_length=64)
    """What a new batch of it is entered under. By default its kind."""
    vs: str | None = None
    """Its volatile solids, of the fresh feed: such as "320 g/kg", "8 %" or "45 g/L"."""
    cod: str | None = None
    """Its chemical oxygen demand, in the same way."""
    density: Annotated[float, Field(ge=0.1, le=2), Unit("kg/L")] = 1.0
    """What a litre of it weighs."""
    share: Positive = 1.0
    """In a mix: its part of the fresh mass. Only the proportions count."""

    @model_validator(mode="after")
    def _contents(self) -> Self:
        for key, most in (("vs", 1000), ("cod", 3000)):
            try:
                if getattr(self, key) is not None and not 0 <= (self.content(key) or 0) <= most:
                    raise ValueError(f"must be from 0 to {most} g/kg")
            except ValueError as error:
                raise ValueError(f"{key} {error}") from None
        return self

    def content(self, key: str) -> float | None:
        """Return its "vs" or "cod" in g/kg."""
        if (text := getattr(self, key)) is not None:
            return per_kilogram(text, self.density)
        return float(KINDS[self.kind].vs) if self.kind and key == "vs" else None


def parts_of(mix: Sequence[FeedstockSettings]) -> tuple[Part, ...]:
    litres = sum(each.share / each.density for each in mix)
    return tuple(
        Part(
            name=each.name or each.kind or ("feed" if len(mix) == 1 else f"part{number}"),
            mass=each.share / litres,
            vs=each.content("vs"),
            cod=each.content("cod"),
        )
        for number, each in enumerate(mix, 1)
    )


def potential_of(mix: Sequence[FeedstockSettings]) -> float:
    """Return the NL of methane per kg of its VS, or zero if it has none."""
    solids = [part.mass * (part.vs or 0.0) for part in parts_of(mix)]
    kinds = [KINDS[each.kind or _UNNAMED] for each in mix]
    return sum(vs * kind.potential for vs, kind in zip(solids, kinds, strict=True)) / (
        sum(solids) or 1
    )


def solids_feed(mix: Sequence[FeedstockSettings]) -> Mapping[str, float]:
    """Return the feed of the plant `solids`. A part of no kind counts as cattle slurry."""
    parts = parts_of(mix)
    if "gVS" not in contents_of(parts):
        return {}
    total = contents_of(parts)["gVS"]
    feed = dict.fromkeys(("ac_share", "fast_share", "ch_share", "pr_share", "li_share"), 0.0)
    feed |= {"vs_in": total, "ammonium_in": 0.0, "ion_in": 0.0}
    for each, part in zip(mix, parts, strict=True):
        kind, share = KINDS[each.kind or _UNNAMED], part.mass * (part.vs or 0.0) / total
        degradable = kind.degradable or kind.potential / _WHOLLY_DEGRADABLE
        carbohydrate = degradable - kind.protein - kind.fat
        feed["fast_share"] += share * carbohydrate * kind.fast
        feed["ch_share"] += share * carbohydrate * (1 - kind.fast)
        feed["pr_share"] += share * kind.protein
        feed["li_share"] += share * kind.fat
        feed["ammonium_in"] += part.mass * kind.ammonium * bool(share)
        feed["ion_in"] += part.mass * kind.ions * bool(share)
    return feed
