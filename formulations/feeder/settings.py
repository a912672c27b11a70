"""The settings of a feeder study: its network, and the costs and limits of each of the two searches."""

from typing import Annotated

from pydantic import Field

from formulations.grid.loading import NetworkSource
from networks.io.settings import Section

Cost = Annotated[float, Field(ge=0, le=1e12)]
Size = Annotated[float, Field(gt=0, le=1e9)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Band = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(gt=-0.5, le=1)]
Population = Annotated[int, Field(ge=4, le=1000)]
Generations = Annotated[int, Field(ge=0, le=100_000)]
MOST_UNITS = 20


class Network(NetworkSource):
    base_kv: float | None = Field(default=None, gt=0)
    """For the record: the tables are in per unit."""
    source_voltage_pu: float = Field(default=1.0, ge=0.5, le=1.5)


class Units(Section):
    max_units: int = Field(ge=0, le=MOST_UNITS)
    max_kw: Size
    buses: list[int] | None = None
    """The candidate buses. The default is every bus but the source."""


class PricedUnits(Units):
    usd_per_kw: Cost
    upkeep_usd_per_kw_year: Cost = 0.0


class PricedBatteries(PricedUnits):
    max_kvar: float = Field(default=0.0, ge=0, le=1e9)
    max_kwh: Size
    usd_per_kwh: Cost
    round_trip_efficiency: Efficiency


class Pareto(Section):
    voltage_band: Band
    years: int = Field(ge=1, le=200)
    days_per_year: float = Field(default=365.0, gt=0, le=8784)
    inflation_rate: Rate = 0.0
    discount_rate: Rate
    price_factor: float = Field(default=1.0, gt=0, le=1e6)
    wind: PricedUnits | None = None
    pv: PricedUnits | None = None
    battery: PricedBatteries | None = None
    population: Population = 100
    generations: Generations = 200


class CycledBatteries(Units):
    max_kwh: Size
    soc_min: float = Field(default=0.0, ge=0, lt=1)
    efficiency: Efficiency
    """The efficiency of charging, and also of discharging."""


class Fuzzy(Section):
    voltage_band: Band
    rated_irradiance_w_per_m2: float = Field(default=1000.0, gt=0)
    pv: Units
    battery: CycledBatteries | None = None
    look_ahead: bool = True
    """Whether peak shaving over the rest of the day bounds each hour's power. If not, each hour is myopic."""
    population: Population = 72
    generations: Generations = 50


class Settings(Section):
    name: str = ""
    network: Network = Network()
    pareto: Pareto | None = None
    fuzzy: Fuzzy | None = None


def offered(section: Pareto | Fuzzy) -> dict[str, Units]:
    """The technologies that a study has settings for."""
    return {name: units for name, units in section if isinstance(units, Units)}
