"""The parts of PyMC and PyTensor that we use and are not public, and all reading of stack frames.

Other modules import such a part from here, under its own name. It is looked up on first use, so an
optional rewrite can fail alone, and importing this module loads neither library.
"""

import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

if TYPE_CHECKING:
    from pytensor.graph.basic import Apply, Variable

Class = TypeVar("Class", bound=type)

_NAMES_IN = {
    "pymc.dims.distributions.censored": "DimCensoredRV",  # only in PyMC 6
    "pymc.dims.distributions.core": "DimDistribution",
    "pymc.dims.distributions.transforms": "DimTransform",
    "pymc.distributions.censored": "CensoredRV",
    "pymc.distributions.custom": "CustomSymbolicDistRV",
    "pymc.distributions.dist_math": "check_icdf_parameters check_parameters",
    "pymc.distributions.distribution": "PartialObservedRV _support_point support_point",
    "pymc.distributions.mixture": "_HurdleRV",
    "pymc.distributions.shape_utils": (
        "change_dist_size implicit_size_from_params maybe_resize rv_size_is_none"
    ),
    "pymc.distributions.truncated": "TruncatedRV _truncated",
    "pymc.initial_point": "make_initial_point_fns_per_chain",
    "pymc.logprob.abstract": "ValuedRV _icdf _logccdf _logcdf _logprob _logprob_helper",
    "pymc.logprob.censoring": "MeasurableClip",
    "pymc.logprob.rewriting": "logprob_rewrites_db measurable_ir_rewrites_db",
    "pymc.logprob.transforms": "Transform",
    "pymc.logprob.utils": "CheckParameterValue",
    "pymc.model.core": "ValueGradFunction",
    "pymc.printing": "str_for_dist",
    "pymc.pytensorf": "constant_fold normalize_rng_param reseed_rngs",
    "pymc.sampling.forward": "sample_posterior_predictive",
    "pymc.sampling.mcmc": "assign_step_methods sample",
    "pymc.stats.convergence": "SamplerWarning WarningType",
    "pymc.step_methods": "STEP_METHODS",
    "pymc.step_methods.compound": "BlockedStep Competence CompoundStep StepMethodState",
    "pymc.step_methods.hmc.quadpotential": "QuadPotential",
    "pymc.util": "get_random_generator get_value_vars_from_user_vars",
    "pytensor.graph.replace": "_vectorize_node",
    "pytensor.scan.op": "Scan",
    "pytensor.tensor.random.utils": "normalize_size_param",
    "pytensor.xtensor.random": "as_xrv",
    "pytensor.xtensor.shape": "Transpose",
}
HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}
_REMEDY = "Upgrade pymc-stable, or install an earlier PyMC"
_NO_DEFAULT_STEPS = "pm.sample may miss a mode, unless `step=` names StateSpaceStep or MarginalStep"


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(HOMES[name]), name)
    except (AttributeError, ModuleNotFoundError) as error:
        raise ImportError(f"pymc_stable needs {HOMES[name]}.{name}. {_REMEDY}") from error


def is_a(op: object, name: str) -> bool:
    """`isinstance`, without importing a module that a model may not use or PyMC 5 not have."""
    return isinstance(op, getattr(sys.modules.get(HOMES[name]), name, ()))


def warn_of_losses(losses: Sequence[str]) -> None:
    """Say which optional features this PyMC has broken."""
    warnings.warn(
        f"This PyMC has changed a part that pymc_stable hooks into, so {'; '.join(losses)}. "
        + _REMEDY,
        stacklevel=user_stacklevel(),
    )


def is_pymc_6() -> bool:
    """Whether it is that or later, and so comes with PyTensor 3 and ArviZ 1."""
    return int(importlib.import_module("pymc").__version__.split(".")[0]) >= 6


def draw_with_next_rng(
    random_op: Callable[..., Any], *parameters: object, size: object, rng: "Variable"
) -> "tuple[Variable, Variable]":
    """Return the advanced generator and the draws of a PyTensor random Op."""
    if is_pymc_6():
        return random_op(*parameters, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = random_op(*parameters, size=size, rng=rng).owner.outputs
    return next_rng, draws


def printed_as(title: str) -> Callable[[Class], Class]:
    """Decorate a random variable's class with the name that PyMC shows for it."""
    return partial(_with_attribute, "_print_name", (title, f"\\operatorname{{{title}}}"))


def title_of(op: object, default: str = "") -> str:
    """The name that PyMC shows for a random variable's Op."""
    return getattr(op, "_print_name", [default])[0]


def with_state(state_type: type) -> Callable[[Class], Class]:
    """Decorate a step with the `StepMethodState` whose fields PyMC saves and resets."""
    return partial(_with_attribute, "_state_class", state_type)


def _with_attribute(name: str, value: object, cls: Any) -> Any:
    setattr(cls, name, value)
    return cls


def logp_function_of(nuts: Any) -> Any:
    """The compiled log-density and gradient that a NUTS calls."""
    return nuts._logp_dlogp_func


def _step_methods() -> list[Any]:
    # PyMC 5 reads the list from its top level, where a package may have replaced it.
    return __getattr__("STEP_METHODS") if is_pymc_6() else sys.modules["pymc"].STEP_METHODS


class _DefaultSampler(str):
    """PyMC 5's default for `nuts_sampler`, which this tells from a user's own "pymc"."""


class NeedsDefaultSteps:
    """An Op that lets `pm.sample` choose our steps, once one is made or unpickled."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        try:
            _register_default_steps()
        except ImportError as error:
            warn_of_losses([f"{_NO_DEFAULT_STEPS} ({error})"])
        return super().__new__(cls)


def _register_default_steps() -> None:
    """The entry lies above the laws that need it, so it is loaded by name, as public names are."""
    entry = importlib.import_module("pymc_stable.default_steps").DefaultSteps
    if entry not in (steps := _step_methods()):
        defaults = inspect.unwrap(__getattr__("sample")).__kwdefaults__
        if sampler := defaults.get("nuts_sampler"):
            defaults["nuts_sampler"] = _DefaultSampler(sampler)
        steps.append(entry)  # in place, since PyMC 6 binds the list on import


def has_foreign_step(rv: "Variable") -> bool:
    """Whether a step that another package has registered, such as BART's, lays claim to it."""
    known = ("pymc.", "pymc_stable.")
    foreign = (step for step in _step_methods() if not step.__module__.startswith(known))
    return any(__getattr__("Competence").IDEAL in step._competence(rv, True) for step in foreign)


class ScanParts(NamedTuple):
    """A scan's inputs, by role. A state is a result that feeds back, at the given lags."""

    lags: list[Sequence[int]]
    states: "list[Variable]"
    sequences: "list[Variable]"
    constants: "list[Variable]"


def read_scan(node: "Apply") -> ScanParts | None:
    """Only of a scan with a set number of steps, which carries nothing but its own past results."""
    if not is_a(op := node.op, "Scan"):
        return None
    lags, inputs = [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices], node.inputs
    is_plain = len(op.inner_outputs) == len(node.outputs) == len(lags) + op.info.n_nit_sot
    if not (is_plain and all(hasattr(v, "broadcastable") for v in (*inputs, *op.inner_inputs))):
        return None
    states = op.outer_mitsot(inputs) + op.outer_sitsot(inputs)
    return ScanParts(lags, states, op.outer_seqs(inputs), op.outer_non_seqs(inputs))


def user_stacklevel() -> int:
    """The `stacklevel` with which the caller's warning points at the user's own line."""
    frame, level, libraries = inspect.currentframe(), 0, ("pymc_stable", "pymc", "pytensor")
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in libraries:
        frame, level = frame.f_back, level + 1
    return level


def model_being_sampled() -> Any:
    """The model to which PyMC is now assigning steps, or None.

    `pm.sample(model=...)` does not enter the model, nor hand it to a step that the user gave.
    """
    loss = "a step's class can be passed to pm.sample only inside `with model:`"
    return _locals_of("assign_step_methods", ["model"], loss).get("model")


def has_progress_bar() -> bool:
    """Whether a `pm.sample` is under way, and shows one."""
    return bool(_locals_of("sample", ["progressbar"], "steps log no progress").get("progressbar"))


class SampleCall(NamedTuple):
    """The arguments of a `pm.sample`, and how far it has got in assigning steps."""

    model: Any
    names_a_sampler: bool
    init: str
    initvals: Any  # the first chain's
    compile_kwargs: dict[str, Any] | None
    seed: int
    options: dict[str, Any]  # PyMC's own dictionary, from which it will make the steps
    names_a_step: bool
    given: "set[Variable]"  # the value variables of such steps
    chosen: "dict[type, list[Variable]]"  # those assigned so far


def sample_call() -> SampleCall | None:
    """The one that is under way, if any is."""
    names = ["model", "nuts_sampler", "init", "initvals", "compile_kwargs", "random_seed_list"]
    loss = _NO_DEFAULT_STEPS
    call = _locals_of("sample", [*names, "kwargs", "step"], loss)
    assigning = _locals_of("assign_step_methods", ["assigned_vars", "selected_steps"], loss)
    if "random_seed_list" not in call:
        return None
    model, sampler, init, initvals, compile_kwargs, seeds = (call[name] for name in names)
    # Bambi passes on its own default.
    is_default = isinstance(sampler, _DefaultSampler | None) or (
        sampler == "pymc" and _is_called_from("bambi")
    )
    return SampleCall(
        model,
        not is_default,
        init,
        initvals[0] if isinstance(initvals, Sequence) else initvals,
        compile_kwargs,
        int(seeds[0]),
        call["kwargs"],
        call["step"] is not None,
        assigning.get("assigned_vars", set()),
        assigning.get("selected_steps", {}),
    )


def _is_called_from(package: str) -> bool:
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] != package:
        frame = frame.f_back
    return frame is not None


def is_called_by(function: str) -> bool:
    """Whether a function of that name called the caller."""
    frame = inspect.currentframe()
    return bool(
        frame
        and frame.f_back
        and frame.f_back.f_back
        and frame.f_back.f_back.f_code.co_name == function
    )


def predictive_call() -> dict[str, Any]:
    """The variables of the `pm.sample_posterior_predictive` that is under way, if one is."""
    names = ["model", "idata", "trace_coords", "var_names", *["sample_vars"] * is_pymc_6()]
    loss = "nothing warns that a predictive draw of a series on new data is no forecast"
    return _locals_of("sample_posterior_predictive", names, loss)


def _locals_of(function: str, names: Sequence[str], loss: str) -> dict[str, Any]:
    """Those that are set, in the nearest call of a function. Warn if it no longer has them all."""
    try:
        code = inspect.unwrap(__getattr__(function)).__code__
    except ImportError:
        code = None
    if code is None or not {*code.co_varnames, *code.co_cellvars}.issuperset(names):
        warn_of_losses([f"{loss} (see its {function})"])
        return {}
    frame = inspect.currentframe()
    while frame and frame.f_code is not code:
        frame = frame.f_back
    return {name: frame.f_locals[name] for name in names if frame and name in frame.f_locals}
