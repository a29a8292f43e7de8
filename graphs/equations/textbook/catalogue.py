"""Which sheet serves which block."""

from estiblocks.blocks.core.block import Block, is_from_library
from estiblocks.graphs.equations.textbook import (
    correction,
    mixtures,
    paths,
    prediction,
    riccati,
    smoothing,
    systems,
    two_state,
)
from estiblocks.graphs.equations.textbook.sheet import Sheet

_SHEETS: dict[str, type[Sheet]] = {
    "Predict": prediction.PredictSheet,
    "Forecast": prediction.ForecastSheet,
    "Innovation": correction.InnovationSheet,
    "Update": correction.UpdateSheet,
    "BackwardInformation": smoothing.BackwardSheet,
    "SpanInformation": smoothing.BackwardSheet,
    "SpanOfTick": smoothing.SpanSheet,
    "SpanChain": smoothing.SpanSheet,
    "Fuse": smoothing.FuseSheet,
    "Mix": mixtures.MixSheet,
    "MixInnovations": mixtures.MixInnovationsSheet,
    "NoiseMixture": mixtures.NoiseMixtureSheet,
    "Riccati": riccati.RiccatiSheet,
    "SampledRiccati": riccati.SampledRiccatiSheet,
    "Transition": riccati.TransitionSheet,
    "KalmanGain": riccati.KalmanGainSheet,
    "ReverseMean": riccati.ReverseMeanSheet,
    "DiffuseStart": riccati.DiffuseStartSheet,
    "Fusion": riccati.FusionSheet,
    "Posterior": riccati.PosteriorSheet,
    "Extrapolator": riccati.ExtrapolatorSheet,
    "TransferFunction": systems.TransferFunctionSheet,
    "SampledTransferFunction": systems.TransferFunctionSheet,
    "StateSpace": systems.StateSpaceSheet,
    "SampledStateSpace": systems.StateSpaceSheet,
    "FIR": systems.FirSheet,
    "MovingWindow": systems.WindowSheet,
    "Step": systems.StepSheet,
    "TwoStateOdds": two_state.OddsSheet,
    "TwoStateAhead": two_state.AheadSheet,
    "TwoStatePath": two_state.BestPathSheet,
    "TwoStateEstimate": two_state.EstimateSheet,
    "DiffusionAction": paths.ActionSheet,
    "SeparationAction": paths.ActionSheet,
    "PathEvidence": paths.PathEvidenceSheet,
    "SteeredPath": paths.SteeredPathSheet,
    "PreviousPath": paths.PreviousPathSheet,
}


def sheet_for(block: Block) -> type[Sheet] | None:
    """A user's subclass may compute something else, so it has none. Nor has a block that a trigger resets."""
    is_plain = isinstance(block, Block) and is_from_library(block) and getattr(block, "trigger", None) is None
    return _SHEETS.get(type(block).__name__) if is_plain else None


def shapes_of(block: Block) -> dict[str, str]:
    """The parameters for which a vector stands for a diagonal matrix, or for a row."""
    if type(block).__module__.startswith(("estiblocks.blocks.kit.", "estiblocks.blocks.estimation.")):
        riccati = {"initial": "diagonal"} if type(block).__name__.endswith("Riccati") else {}
        return {"H": "row", **dict.fromkeys(("F", "Q", "R", "P0"), "diagonal"), **riccati}
    return {"C": "row", "D": "row"} if sheet_for(block) is systems.StateSpaceSheet else {}
