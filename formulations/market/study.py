"""The input of a market study: its settings and its grid."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from formulations.catalogue import locate
from formulations.grid.loading import NetworkSettings, grid_kind, is_case, read_again, read_study, refusing_bad_data
from networks import Grid, matpower
from networks.grid import TABLES, assembled
from networks.io.settings import Section


class MarketSettings(Section):
    lost_load_usd_per_mwh: float | None = Field(default=None, gt=0)
    """The cost of unserved demand. Without it, all demand must be served."""


class Settings(Section):
    name: str = ""
    network: NetworkSettings = NetworkSettings()
    market: MarketSettings = MarketSettings()


_KIND = grid_kind("market", Settings, TABLES)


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
        """A copy whose tables and settings, which may have been changed since loading, have passed every check."""
        with refusing_bad_data(self.name):
            settings, parsed = read_again(self.settings, self.grid.origin.tables, self.grid.frames())
            return MarketStudy(self.name, settings, assembled(parsed, self.grid.origin))


def load_study(study: str | Path) -> MarketStudy:
    """Read and check a folder, its workbook, a built-in study by name, or a MATPOWER case as a study of one hour."""
    path = Path(study)
    with refusing_bad_data(study):
        if is_case(path):
            case = matpower.read_case(path)
            network = NetworkSettings(case=path.name, base_mva=case.base_mva)
            return MarketStudy(path.stem, Settings(network=network), case.grid)
        name, settings, parsed = read_study(locate(study), _KIND)
        return MarketStudy(name, settings, assembled(parsed))
