"""`qubo-rl train`: Hydra composes the config, and `training.run` does the work."""

import os
import re
import sys
from pathlib import Path
from typing import cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.errors import InputError
from qubo_rl.options import unknown
from qubo_rl.training.config import TrainConfig

# Checked here because Hydra answers an unknown flag with a page of usage.
_CONFIG_FLAGS = ("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp")
_FLAGS = (
    *("--multirun", "-m", "--run", "-r", "--cfg", "-c", "--resolve", "--package", "-p"),
    *("--help", "-h", "--hydra-help", "--info", "-i", *_CONFIG_FLAGS),
)


class _Refused(BaseException):
    """Carries bad input past Hydra, which would add lines of its own and go on with a sweep."""


def run(arguments: list[str]) -> int:
    for argument in arguments:
        if argument.startswith("-") and argument.partition("=")[0] not in _FLAGS:
            raise unknown("flag", argument, _FLAGS)
    ConfigStore.instance().store(name="train_schema", node=TrainConfig)
    program, original = sys.argv[0], sys.argv

    def job(composed: DictConfig) -> None:
        # Lightning starts the other ranks from sys.argv. They must run this job, not the sweep.
        overrides = HydraConfig.get().overrides.task
        sys.argv = [program, "train", *_config_flags(arguments), *overrides]
        try:
            _train(cast(TrainConfig, OmegaConf.to_object(composed)))
        except (InputError, OmegaConfBaseException) as error:
            raise _Refused(_first_lines(error)) from None

    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, instead of printing a page and exiting with 1
    sys.argv = [program, *arguments]
    try:
        hydra.main("pkg://qubo_rl.conf", "train", version_base="1.3")(job)()
    except (_Refused, HydraException, OmegaConfBaseException) as error:
        raise InputError(_first_lines(error)) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{error.filename}: cannot write: {error.strerror}") from None
    finally:
        sys.argv = original
    return 0


def _config_flags(arguments: list[str]) -> list[str]:
    pairs = zip(["", *arguments], arguments, strict=False)
    return [
        argument
        for previous, argument in pairs
        if previous in _CONFIG_FLAGS or argument.partition("=")[0] in _CONFIG_FLAGS
    ]


def _first_lines(error: BaseException) -> str:
    """Hydra's message and its cause, without their search paths and advice."""
    noise = r"\n\s*(Config search path|To append|See http|full_key|reference_type|object_type)"
    parts = [re.split(noise, str(each))[0] for each in (error, error.__cause__) if each is not None]
    return ": ".join(" ".join(part.split()).rstrip(".") for part in parts)


def _train(config: TrainConfig) -> None:
    from qubo_rl.training.callbacks import CHECKPOINT
    from qubo_rl.training.run import is_first_rank, train

    folder, first = Path(HydraConfig.get().runtime.output_dir), is_first_rank()
    with progress_bar(first) as on_progress:
        monitor, result = train(config, folder, on_progress)
    if first:
        spent = f"{monitor.seconds:.1f} s, stopped by {monitor.stopped_by}"
        print(summary(result) if result else f"{'training':<12} {spent}")
        print(f"{'checkpoint':<12} {folder / CHECKPOINT}", flush=True)
    if monitor.stopped_by == "interrupt":
        sys.exit(0)  # ends a sweep too
