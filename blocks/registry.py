"""Every block that comes with estiblocks, by family. A diagram file may name any of them.

There are two tiers. FAMILIES are for general use. PARTS each make sense only inside one ready-made
estimator, so listings put them last and error messages do not suggest them.
"""

import inspect
from dataclasses import MISSING, fields

from estiblocks.blocks.core.block import Block, Sampled, field_kinds, with_values
from estiblocks.blocks.core.parameters import TRACED_KINDS
from estiblocks.blocks.estimation.kalman_bucy_parts import DiffuseStart, Fusion, ReverseMean
from estiblocks.blocks.estimation.likelihood import LogLikelihood
from estiblocks.blocks.estimation.log_odds import (
    TwoStateAhead,
    TwoStateEstimate,
    TwoStateEvidence,
    TwoStateLikelihood,
    TwoStateOdds,
    TwoStatePath,
    TwoStateStep,
)
from estiblocks.blocks.estimation.path_action import (
    ChordSlope,
    DiffusionAction,
    PathEvidence,
    SeparationAction,
    SteeredPath,
)
from estiblocks.blocks.estimation.posterior import Extrapolator, Posterior
from estiblocks.blocks.estimation.riccati import Evidence, Riccati, SampledRiccati, Transition
from estiblocks.blocks.estimation.state_equations import (
    KalmanGain,
    Linearised,
    LinearSystem,
    ObservationEquation,
    StateEquation,
)
from estiblocks.blocks.kit.correction import Innovation, Update
from estiblocks.blocks.kit.mixing import Mix, MixInnovations
from estiblocks.blocks.kit.noise_mixture import NoiseMixture
from estiblocks.blocks.kit.prediction import Forecast, Predict
from estiblocks.blocks.kit.simulating import DrawSample, DrawState, StateError
from estiblocks.blocks.kit.smoothing import BackwardInformation, Fuse, SpanChain, SpanInformation, SpanOfTick
from estiblocks.blocks.library.arithmetic import Gain, Product, Ratio, Sum
from estiblocks.blocks.library.control import PID, CoulombFriction, RateLimiter, Relay, SampledRateLimiter
from estiblocks.blocks.library.functions import Function, TimeFunction
from estiblocks.blocks.library.linear_systems import (
    SampledStateSpace,
    SampledTransferFunction,
    StateSpace,
    TransferFunction,
)
from estiblocks.blocks.library.lookup import Lookup
from estiblocks.blocks.library.markov import MarkovChain, Telegraph
from estiblocks.blocks.library.matrices import MatrixChain, MatrixProduct, Select, Solve, Stack, Transpose
from estiblocks.blocks.library.memory import Delay, Integrator, SampleHold, UnitDelay
from estiblocks.blocks.library.noise import AR1, Diffusion, Dropout, OrnsteinUhlenbeck, RandomWalk, WhiteNoise
from estiblocks.blocks.library.nonlinear import (
    AlgebraicLoop,
    AngleWrap,
    Comparator,
    DeadZone,
    Elementary,
    Power,
    Quantiser,
    Saturation,
    Switch,
)
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.blocks.library.sources import Constant, Pulse, Record, Sine, Step, Time
from estiblocks.blocks.library.splines import LinearInterpolation, Spline
from estiblocks.blocks.library.windows import FIR, MeanSquareError, MovingWindow, SampledMeanSquareError
from estiblocks.blocks.retired.adjoint_chain import AdjointChain, AdjointPair, AdjointStep
from estiblocks.blocks.retired.kalman_recursions import (
    AdjointCovariance,
    AdjointMean,
    Innovations,
    KalmanCovariance,
    KalmanMean,
    ModelStep,
)

Families = dict[str, tuple[type[Block], ...]]

FAMILIES: Families = {
    "Sources": (Time, Constant, Step, Pulse, Sine, TimeFunction, Record),
    "Random": (WhiteNoise, OrnsteinUhlenbeck, AR1, RandomWalk, Diffusion, Telegraph, MarkovChain, Dropout),
    "Arithmetic": (Gain, Sum, Product, Ratio),
    "Vectors and matrices": (Stack, Select, Transpose, MatrixProduct, Solve, MatrixChain),
    "Nonlinear": (
        Elementary,
        Power,
        Saturation,
        DeadZone,
        Quantiser,
        AngleWrap,
        Lookup,
        Comparator,
        Switch,
        Function,
    ),
    "Control": (PID, Relay, RateLimiter, SampledRateLimiter, CoulombFriction, AlgebraicLoop),
    "Memory": (Integrator, Delay, UnitDelay, SampleHold, PreviousPath),
    "Estimator kit": (Predict, Innovation, Update, Forecast, BackwardInformation, Fuse, Mix),
    "Estimation": (
        Riccati,
        SampledRiccati,
        Transition,
        Evidence,
        StateEquation,
        ObservationEquation,
        KalmanGain,
        Linearised,
        Extrapolator,
        LinearSystem,
        LogLikelihood,
    ),
    "Linear systems": (StateSpace, SampledStateSpace, TransferFunction, SampledTransferFunction),
    "Windows": (FIR, MovingWindow, MeanSquareError, SampledMeanSquareError),
    "Interpolation": (LinearInterpolation, Spline),
}
PARTS: Families = {
    "Fixed-lag Kalman smoothers": (SpanOfTick, SpanChain, SpanInformation),
    "Mixtures": (MixInnovations, NoiseMixture),
    "Simulations of a model": (DrawState, DrawSample, StateError),
    "Kalman-Bucy estimators": (ReverseMean, DiffuseStart, Fusion, Posterior),
    "Two-state estimators": (
        TwoStateEvidence,
        TwoStateOdds,
        TwoStateStep,
        TwoStateAhead,
        TwoStateEstimate,
        TwoStatePath,
        TwoStateLikelihood,
    ),
    "Most probable paths": (DiffusionAction, SeparationAction, PathEvidence, SteeredPath, ChordSlope),
    "Retired, for stored files": (
        *(ModelStep, KalmanCovariance, KalmanMean, Innovations),
        *(AdjointCovariance, AdjointMean, AdjointStep, AdjointChain, AdjointPair),
    ),
}


def _by_name(families: Families) -> dict[str, type[Block]]:
    return {block.__name__: block for family in families.values() for block in family}


PART_TYPES = _by_name(PARTS)
BLOCK_TYPES = _by_name(FAMILIES) | PART_TYPES


def default_ports(kind: type[Block]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The input and the output ports of a block with its default parameters."""
    defaults = {each.name: None if each.default is MISSING else each.default for each in fields(kind)}
    example = with_values(object.__new__(kind), defaults | {"function": "u"})
    return example.input_ports, example.outputs


def _document_shared_keywords(kind: type[Block]) -> None:
    """Complete a block's docstring with the inherited keywords that it takes, so that help() shows them."""
    own, heading, examples = inspect.cleandoc(kind.__doc__ or "").partition("\n\nExamples\n")
    wirable = [name for name, each in field_kinds(kind).items() if each in TRACED_KINDS]
    taken = set(field_kinds(kind)) - set(kind._refused_keywords)
    if not wirable:
        taken.discard("wired")
    if not (issubclass(kind, Sampled) or hasattr(kind, "update")):
        taken.discard("trigger")
    shared = [
        text.replace("NAMES", ", ".join(wirable))
        for name, text in SHARED_KEYWORDS.items()
        if name in taken and f"\n{name} : " not in own
    ]
    section = "\n".join(["\n\nOther Parameters", "----------------", *shared]) if shared else ""
    kind.__doc__ = f"{own}{section}{heading}{examples}"


SHARED_KEYWORDS = {
    "wired": "wired : tuple of str\n    Parameters to take from extra input ports instead: any of NAMES.",
    "direction": 'direction : {"forward", "reverse"}\n    The way in which it runs through time.',
    "trigger": 'trigger : {"rising", "falling", "either"}, optional\n    Add a port, and act on this edge of it.',
    "period": "period : float, optional\n    The time between ticks. By default it ticks when its inputs are sampled.",
    "offset": "offset : float\n    The time from the run's start to its first periodic tick.",
}
for _kind in BLOCK_TYPES.values():
    _document_shared_keywords(_kind)
