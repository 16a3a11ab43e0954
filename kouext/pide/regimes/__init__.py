"""The four ways in which the PIDE is solved. This is the only place that tells them apart."""

from kouext.engines.survey import DIVIDENDS, Needs
from kouext.pide.regimes.american import American
from kouext.pide.regimes.barrier import ContinuousBarrier
from kouext.pide.regimes.dated import Dated
from kouext.pide.regimes.european import European
from kouext.pide.regimes.regime import Preview, Regime

__all__ = ["Preview", "Regime", "regime_of"]


def regime_of(needs: Needs) -> Regime:
    """A new regime for a timeline with these needs."""
    if needs.exercisable:
        return American(needs)
    if needs.survival:
        return ContinuousBarrier(needs)
    dates = needs.observations or needs.choices or DIVIDENDS in needs.features
    return Dated(needs) if dates or len(needs.marches) != 1 else European(needs)
