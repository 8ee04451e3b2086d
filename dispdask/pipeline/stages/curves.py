"""Picking: each position is read with the neighbours that vouch for it."""

from collections.abc import Callable
from dataclasses import replace

from dispdask.curves.pick import picking_step
from dispdask.curves.settings import PickOptions
from dispdask.engine.session import Session
from dispdask.pipeline.rows import Recorded, Steps, causes_in
from dispdask.results.output import Output


def pick_windows(
    session: Session,
    out: Output,
    options: PickOptions,
    images: Recorded,
    ahead: float,
    merge: Callable[[Steps, Recorded], Recorded] = lambda steps, picks: picks,
) -> None:
    steps = Steps(session, out, "images", ahead)
    several = "length" in steps.stored.axes
    picks, causes = steps.take(picking_step(options, several), [images]), causes_in(images)
    if suspects := set(causes_in(picks)):
        # An image that cannot be picked brings its neighbours down, so each is tried alone.
        alone = replace(picking_step(options.model_copy(update={"neighbours": 0}), several), name="trial")
        culprits = causes_in(steps.take(alone, [images], only=suspects))
        session.records(alone.name).keep_only(())
        picks = steps.take(picking_step(options, several), [images.without(culprits)]).without(culprits)
        steps.list_failures("curves", causes_in(picks))
    steps.gather("curves", [images, merge(steps, picks.without(causes))])
