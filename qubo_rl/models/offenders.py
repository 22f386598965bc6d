"""One message for all that is wrong with a model, so that a user mends it in one go."""

from qubo_rl.errors import InputError

Offenders = dict[str, list[str]]  # the names, for each kind of fault

_MOST_NAMED = 3


class Refusal(InputError):
    """A reader adds what it could not take to these `offenders`."""

    offenders: Offenders


def refuse(offenders: Offenders) -> None:
    """If there are any."""
    parts = []
    for kind, names in offenders.items():
        if names:
            more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
            parts.append(f"{kind} ({len(names):,}): {', '.join(names[:_MOST_NAMED])}{more}")
    if parts:
        error = Refusal(f"the model cannot be taken. It has {'; and '.join(parts)}")
        error.offenders = offenders
        raise error
