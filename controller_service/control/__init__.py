"""The pure controller: no I/O, no clock, and a state that can be saved and restored."""

from controller_service.control.commands import (
    Acknowledge,
    Command,
    CommandError,
    ConfirmDose,
    EnterSample,
    LosePlant,
    SetBatch,
    SetLaw,
    SetMode,
    SetProgramme,
    SetSetpoint,
    SteerProgramme,
    WithdrawSample,
)
from controller_service.control.component import Context, Estimate, Law, Observer, Sample
from controller_service.control.controller import Controller
from controller_service.control.core.loop import Decision
from controller_service.control.core.timebase import Time
from controller_service.control.numerics import integrate_within
from controller_service.control.parameters import (
    Duration,
    Level,
    Output,
    Parameters,
    Positive,
    Rate,
)
from controller_service.control.signals.readings import Reading

__all__ = [
    "Acknowledge",
    "Command",
    "CommandError",
    "ConfirmDose",
    "Context",
    "Controller",
    "Decision",
    "Duration",
    "EnterSample",
    "Estimate",
    "Law",
    "Level",
    "LosePlant",
    "Observer",
    "Output",
    "Parameters",
    "Positive",
    "Rate",
    "Reading",
    "Sample",
    "SetBatch",
    "SetLaw",
    "SetMode",
    "SetProgramme",
    "SetSetpoint",
    "SteerProgramme",
    "Time",
    "WithdrawSample",
    "integrate_within",
]
