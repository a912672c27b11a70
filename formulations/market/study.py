"""The input of a market study: its settings and its grid."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from formulations.catalogue import locate
from formulations.grid.loading import NetworkSettings, load_grid, refusing_bad_data
from networks import Grid, matpower
from networks.grid import TABLES
from networks.settings import Section, read_settings


class MarketSettings(Section):
    lost_load_usd_per_mwh: float | None = Field(default=None, gt=0)
    """The cost of unserved demand. Without it, all demand must be served."""


class Settings(Section):
    name: str = ""
    network: NetworkSettings = NetworkSettings()
    market: MarketSettings = MarketSettings()


@dataclass(eq=False, slots=True)
class MarketStudy:
    name: str
    settings: Settings
    grid: Grid

    @property
    def has_rivals(self) -> bool:
        """Whether the storage has several owners."""
        return bool(self.grid.storage.owner.nunique() > 1)

    def checked(self) -> "MarketStudy":
        """A copy whose tables, which may have been changed since loading, have passed every check."""
        with refusing_bad_data(self.name):
            return MarketStudy(self.name, self.settings.model_copy(deep=True), self.grid.checked())


def load_study(study: str | Path) -> MarketStudy:
    """Read and check a folder, a built-in study by name, or a MATPOWER case as a study of one hour."""
    path = Path(study)
    with refusing_bad_data(study):
        if path.suffix.lower() == ".m" and not path.is_dir():
            case = matpower.read_case(path)
            network = NetworkSettings(case=path.name, base_mva=case.base_mva)
            return MarketStudy(path.stem, Settings(network=network), case.grid)
        settings = read_settings(folder := locate(study), "market", Settings)
        grid = load_grid(folder, settings.network, "market", TABLES)
        return MarketStudy(settings.name or folder.resolve().name, settings, grid)
