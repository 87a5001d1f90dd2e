"""Ascends from many starts in step, dropping those that merge or fall far behind."""

from collections.abc import Callable

from .scoring import Ascent

_SAME = 1.0  # standard errors within which ascents are merged; higher: quicker, shortfalls
_LEAST_STEPS = 2  # before an ascent may be dropped; higher: slower
_OPTIMISM = 6.0  # what it may still gain, over its latest gains; higher: slower


def coincide(one: Ascent, other: Ascent) -> bool:
    """Whether two ascents are close, by the Fisher information of each of them."""

    def are_close_for(ascent: Ascent) -> bool:
        offset = ascent.coordinates.of(one.theta) - ascent.coordinates.of(other.theta)
        return bool(offset @ ascent.information @ offset < _SAME**2)

    return are_close_for(one) and are_close_for(other)


def _may_reach(ascent: Ascent, value: float) -> bool:
    if ascent.done:
        return ascent.value >= value
    possible_gain = _OPTIMISM * max(ascent.gains[-2:], default=0)
    return len(ascent.gains) < _LEAST_STEPS or ascent.value + possible_gain >= value


def ascend_together(
    ascents: list[Ascent], margin: float, show_progress: Callable[[], None]
) -> list[Ascent]:
    """Return the distinct maxima within ``margin`` nats of the highest, highest first."""
    while True:
        for ascent in ascents:
            if not ascent.done:
                show_progress()
                ascent.step()
        ranked, ascents = sorted(ascents, key=lambda ascent: -ascent.value), []
        for ascent in ranked:
            if _may_reach(ascent, ranked[0].value - margin) and not any(
                coincide(ascent, higher) for higher in ascents
            ):
                ascents.append(ascent)
        if all(ascent.done for ascent in ascents):
            return ascents
