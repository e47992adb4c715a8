"""The route that says what a new plan or batch would come to, before it is made."""

from fastapi import APIRouter

from controller_service.control import Command, CommandError, SetBatch, SteerProgramme
from controller_service.runtime.clerk import Clerk
from controller_service.store.entries import Entry
from controller_service.web import schemas
from controller_service.web.feeding import plan_as_given
from controller_service.web.site import TheClerk, problems

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 403, 404, 413, 422))


def _command(clerk: Clerk, question: schemas.EffectQuestion) -> Command:
    if question.plan and not question.batch:
        return plan_as_given(clerk.live, question.plan)
    if question.plan or not (batch := question.batch):
        raise CommandError("give either plan or batch")
    entry = Entry("batch", 0.0, batch.part or "", vs=batch.vs, cod=batch.cod, is_confirmed=True)
    entry = clerk.checked_batch(entry)
    return SetBatch.model_validate({"part": entry.subject, **(entry.contents or {})})


@router.post("/effect", tags=["Read"])
async def effect(clerk: TheClerk, question: schemas.EffectQuestion) -> schemas.Effect:
    """The doses, loading rate and retention time by a new plan or batch. It changes nothing."""
    live, trial = clerk.live, clerk.live.reactor.controller()
    trial.restore(live.controller.save())
    if trial.view.programme.status == "running":  # a new plan needs that, too
        trial.apply(SteerProgramme(action="pause"))
    trial.apply(_command(clerk, question))
    flows, figures = trial.view.by_the_plan()
    pumps = []
    for name, flow in flows.items():
        view, dosing = trial.view.of(name), live.reactor.pumps[name].control.dosing
        days = view.dose.next_interval if view.dose else 0.0
        dose = dosing.describe(view.limits.within(flow) * days) if dosing and days else None
        pumps.append(schemas.PumpEffect(name=name, flow=view.pump_measure.write(flow), dose=dose))
    return schemas.Effect(pumps=pumps, **figures)
