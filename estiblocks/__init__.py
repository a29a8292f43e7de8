"""Block diagrams of filters, smoothers and predictors, run at native speed.

The names in `__all__` are the public interface. Submodules are the project's own and may change.
"""

from estiblocks import _checkout as _checkout
from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.parameters import Parameter
from estiblocks.blocks.errors import (
    ConvergenceWarning,
    DivergenceWarning,
    EstiblocksError,
    EstiblocksWarning,
    FileError,
    LimitError,
    LoopError,
    ParameterError,
    ShapeError,
    SimulationError,
    SlowBlockWarning,
    StepSizeError,
    WiringError,
)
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
from estiblocks.blocks.library.designs import from_system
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
from estiblocks.error_analysis.closed_forms import ClosedForms
from estiblocks.error_analysis.flat_copy import AnalysisError
from estiblocks.error_analysis.moments import Moments, moments, steady_moments
from estiblocks.error_analysis.responses import frequency_response, impulse_response, linearise
from estiblocks.explorer.first_instants import trace
from estiblocks.explorer.page import Explorer, explore
from estiblocks.fitting.consistency import Consistency, consistency
from estiblocks.fitting.estimation import estimate
from estiblocks.fitting.fit import Fit, fit
from estiblocks.fitting.outcome import Estimate
from estiblocks.graphs.equations.explanation import Explanation
from estiblocks.graphs.estimators.imm import imm_filter
from estiblocks.graphs.estimators.kalman import (
    extended_kalman_filter,
    kalman_filter,
    kalman_predictor,
    kalman_smoother,
)
from estiblocks.graphs.estimators.kalman_continuous import (
    kalman_bucy_filter,
    kalman_bucy_predictor,
    kalman_bucy_smoother,
)
from estiblocks.graphs.estimators.kalman_loop import kalman_loop
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.estimators.model import Model, Sensor
from estiblocks.graphs.estimators.simulation import simulated
from estiblocks.graphs.files.loading import load
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.graphs.topologies.paths import most_probable_path, separation
from estiblocks.runner import export as _export  # noqa: F401
from estiblocks.runner.ensemble.ensemble_result import Ensemble
from estiblocks.runner.ensemble.ensembles import ensemble
from estiblocks.runner.result import Convergence, Event, Result
from estiblocks.runner.simulation import Simulation, run
from estiblocks.runner.stepper import Stepper
from estiblocks.version import __version__ as __version__

__all__ = [
    "AR1",
    "FIR",
    "PID",
    "AdjointChain",
    "AdjointCovariance",
    "AdjointMean",
    "AdjointPair",
    "AdjointStep",
    "AlgebraicLoop",
    "AnalysisError",
    "AngleWrap",
    "BackwardInformation",
    "Block",
    "ChordSlope",
    "ClosedForms",
    "Comparator",
    "Consistency",
    "Constant",
    "Continuous",
    "Convergence",
    "ConvergenceWarning",
    "CoulombFriction",
    "DeadZone",
    "Delay",
    "Diagram",
    "DiffuseStart",
    "Diffusion",
    "DiffusionAction",
    "DivergenceWarning",
    "DrawSample",
    "DrawState",
    "Dropout",
    "Elementary",
    "Ensemble",
    "EstiblocksError",
    "EstiblocksWarning",
    "Estimate",
    "Event",
    "Evidence",
    "Explanation",
    "Explorer",
    "Extrapolator",
    "FileError",
    "Fit",
    "Forecast",
    "Formula",
    "Function",
    "Fuse",
    "Fusion",
    "Gain",
    "Innovation",
    "Innovations",
    "Integrator",
    "KalmanCovariance",
    "KalmanGain",
    "KalmanMean",
    "LimitError",
    "LinearInterpolation",
    "LinearModel",
    "LinearSystem",
    "Linearised",
    "LogLikelihood",
    "Lookup",
    "LoopError",
    "MarkovChain",
    "Math",
    "MatrixChain",
    "MatrixProduct",
    "MeanSquareError",
    "Mix",
    "MixInnovations",
    "Model",
    "ModelStep",
    "Moments",
    "MovingWindow",
    "NoiseMixture",
    "ObservationEquation",
    "OrnsteinUhlenbeck",
    "Parameter",
    "ParameterError",
    "PathEvidence",
    "Posterior",
    "Power",
    "Predict",
    "PreviousPath",
    "Product",
    "Pulse",
    "Quantiser",
    "RandomWalk",
    "RateLimiter",
    "Ratio",
    "Record",
    "Relay",
    "Result",
    "ReverseMean",
    "Riccati",
    "SampleHold",
    "Sampled",
    "SampledMeanSquareError",
    "SampledRateLimiter",
    "SampledRiccati",
    "SampledStateSpace",
    "SampledTransferFunction",
    "Saturation",
    "Select",
    "Sensor",
    "SeparationAction",
    "ShapeError",
    "Signal",
    "Simulation",
    "SimulationError",
    "Sine",
    "SlowBlockWarning",
    "Solve",
    "SpanChain",
    "SpanInformation",
    "SpanOfTick",
    "Spline",
    "Stack",
    "StateEquation",
    "StateError",
    "StateSpace",
    "SteeredPath",
    "Step",
    "StepSizeError",
    "Stepper",
    "Sum",
    "Switch",
    "Telegraph",
    "Time",
    "TimeFunction",
    "TransferFunction",
    "Transition",
    "Transpose",
    "TwoStateAhead",
    "TwoStateEstimate",
    "TwoStateEvidence",
    "TwoStateLikelihood",
    "TwoStateOdds",
    "TwoStatePath",
    "TwoStateStep",
    "UnitDelay",
    "Update",
    "Value",
    "WhiteNoise",
    "WiringError",
    "consistency",
    "ensemble",
    "estimate",
    "explore",
    "extended_kalman_filter",
    "fit",
    "frequency_response",
    "from_system",
    "imm_filter",
    "impulse_response",
    "kalman_bucy_filter",
    "kalman_bucy_predictor",
    "kalman_bucy_smoother",
    "kalman_filter",
    "kalman_loop",
    "kalman_predictor",
    "kalman_smoother",
    "linearise",
    "load",
    "moments",
    "most_probable_path",
    "run",
    "separation",
    "simulated",
    "steady_moments",
    "topology",
    "trace",
]
