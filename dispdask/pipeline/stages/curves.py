"""Picking: each position is read with the neighbours that vouch for it."""

from collections.abc import Callable
from dataclasses import replace

from dispdask.curves.pick import picking_step
from dispdask.engine.session import Session
from dispdask.pipeline.rows import Recorded, Steps, causes_in
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.stages.damping import damp_windows
from dispdask.pipeline.stages.other_part import add_mode_one
from dispdask.pipeline.stages.plan import Plan
from dispdask.results.output import Output


def pick_windows(
    session: Session,
    out: Output,
    settings: Settings,
    plan: Plan,
    images: Recorded,
    ahead: float,
    merge: Callable[[Steps, Recorded], Recorded] = lambda steps, picks: picks,
) -> None:
    steps, options = Steps(session, out, "images", ahead), settings.picking
    several = "length" in steps.stored.axes
    picks, causes = steps.take(picking_step(options, several), [images]), causes_in(images)
    if suspects := set(causes_in(picks)):
        # An image that cannot be picked brings its neighbours down, so each is tried alone.
        alone = replace(picking_step(options.model_copy(update={"neighbours": 0}), several), name="trial")
        culprits = causes_in(steps.take(alone, [images], only=suspects))
        session.records(alone.name).keep_only(())
        picks = steps.take(picking_step(options, several), [images.without(culprits)]).without(culprits)
        steps.list_failures("curves", causes_in(picks))
    picks = picks.without(causes)
    damping = [damp_windows(steps, plan, picks)] if settings.damping_on else []
    if plan.source.radial and plan.source.polarization.keep == "retrograde" and options.modes > 1:
        picks = add_mode_one(steps, plan, picking_step(options, several), picks)
    steps.gather("curves", [images, merge(steps, picks), *damping])
