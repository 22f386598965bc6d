"""Local stand-ins for Leap's hybrid samplers. `qubo_rl.dimod` exports them."""

import inspect
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import dimod
import numpy as np

from qubo_rl import solvers
from qubo_rl.errors import InputError
from qubo_rl.interop import dqm as discrete
from qubo_rl.result import Result

REPORTED = "solver", "seed", "seconds", "stopped_by"  # of a Result, in `info`
_NO_LIMIT = 2**31 - 1  # on a model's size, for programs that check it
_LIMITS = "variables", "biases", "cases", "constraints", "quadratic_variables"


class _StandIn:
    """It takes no account, and ignores a `config`."""

    _kind: ClassVar[str]
    _seconds: ClassVar[float] = 5.0  # Leap's least

    def __init__(self, **config: Any) -> None:
        del config

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """There is no connection to close."""

    def __init_subclass__(cls) -> None:
        cls.default_solver = {"supported_problem_types__contains": cls._kind}

    default_solver: ClassVar[dict[str, str]]

    @property
    def solver(self) -> Any:
        name = f"qubo_rl_{self._kind}"
        return SimpleNamespace(name=name, id=name, properties=self.properties)

    @property
    def parameters(self) -> dict[str, list[str]]:
        method = getattr(self, "sample" if self._kind == "bqm" else f"sample_{self._kind}")
        names = inspect.signature(method).parameters
        return {name: [] for name in names if name not in (self._kind, "options")}

    @property
    def properties(self) -> dict[str, Any]:
        return {
            "category": "hybrid",
            "supported_problem_types": [self._kind],
            "minimum_time_limit_s": 0,
            "minimum_time_limit": [[1, self._seconds], [_NO_LIMIT, self._seconds]],
            "maximum_time_limit_hrs": 24.0,
            **{f"maximum_number_of_{each}": _NO_LIMIT for each in _LIMITS},
        }

    def min_time_limit(self, cqm: Any = None, **model: Any) -> float:
        """What a call with no limit takes at most. A shorter limit works too."""
        return self._seconds

    def _solve(self, problem: Any, time_limit: float | None, **options: Any) -> Result:
        if time_limit is None and options.get("steps") is None:
            time_limit = self._seconds
        return solvers.solve(problem, time_limit=time_limit, **options)


def _require(model: Any, kind: type, method: str) -> None:
    if not isinstance(model, kind):
        raise InputError(f"{method} takes a {kind.__name__}, not a {type(model).__name__}")


def _rows(result: Result) -> Any:
    return np.array([list(each.sample.values()) for each in result.solutions or [result]])


def _described(samples: Any, result: Result, label: str | None) -> Any:
    micro = round(1e6 * result.seconds)  # as Leap counts time
    samples.info.update(run_time=micro, charge_time=micro, qpu_access_time=0, **result.details)
    samples.info.update({key: getattr(result, key) for key in REPORTED})
    samples.info["problem_id"] = f"qubo-rl-{result.seed}"
    if label is not None:
        samples.info["problem_label"] = label
    return samples


class QuboRLCQMSampler(_StandIn):
    """For `LeapHybridCQMSampler`."""

    _kind = "cqm"

    def sample_cqm(
        self,
        cqm: Any,
        time_limit: float | None = None,
        *,
        label: str | None = None,
        num_reads: int = 10,
        seed: int | None = None,
        threads: int | None = None,
        **options: Any,
    ) -> Any:
        """Up to `num_reads` distinct feasible samples, best first, or else the least broken one.

        Further keywords are those of `solve`.
        """
        _require(cqm, dimod.ConstrainedQuadraticModel, "sample_cqm")
        options |= {"seed": seed, "threads": threads, "solutions": num_reads}
        result = self._solve(cqm, time_limit, **options)
        samples = dimod.SampleSet.from_samples_cqm((_rows(result), list(cqm.variables)), cqm)
        return _described(samples, result, label)


class QuboRLDQMSampler(_StandIn):
    """For `LeapHybridDQMSampler`."""

    _kind = "dqm"

    def sample_dqm(
        self,
        dqm: Any,
        time_limit: float | None = None,
        compress: bool = False,
        compressed: bool | None = None,
        *,
        label: str | None = None,
        num_reads: int = 10,
        **options: Any,
    ) -> Any:
        """Up to `num_reads` distinct samples, best first. Nothing is sent, or compressed."""
        _require(dqm, dimod.DiscreteQuadraticModel, "sample_dqm")
        model, labels = discrete.model_of(dqm), list(dqm.variables)
        firsts = model.rows.indptr[:-1]
        options.setdefault("initial", np.isin(np.arange(model.num_variables), firsts))
        result = self._solve(model, time_limit, solutions=num_reads, **options)
        cases = np.array([np.flatnonzero(bits) - firsts for bits in _rows(result)], dtype=np.int64)
        energies = dqm.energies((cases, labels))
        samples = dimod.SampleSet.from_samples((cases, labels), "DISCRETE", energies)
        return _described(samples, result, label)


class QuboRLHybridSampler(_StandIn, dimod.Sampler):  # type: ignore[misc]
    """For `LeapHybridSampler`, which is also called `LeapHybridBQMSampler`."""

    _kind, _seconds = "bqm", 3.0

    def sample(
        self,
        bqm: Any,
        time_limit: float | None = None,
        *,
        label: str | None = None,
        num_reads: int = 1,
        **options: Any,
    ) -> Any:
        """The best sample, or up to `num_reads` distinct ones."""
        _require(bqm, dimod.BinaryQuadraticModel, "sample")
        result = self._solve(bqm, time_limit, solutions=num_reads, **options)
        rows = _rows(result).astype(np.int8), list(bqm.variables)
        return _described(dimod.SampleSet.from_samples_bqm(rows, bqm), result, label)
