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
from controller_service.control.controller import Controller, Decision
from controller_service.control.readings import Reading
from controller_service.control.timebase import Time

__all__ = [
    "Acknowledge",
    "Command",
    "CommandError",
    "ConfirmDose",
    "Controller",
    "Decision",
    "EnterSample",
    "LosePlant",
    "Reading",
    "SetBatch",
    "SetLaw",
    "SetMode",
    "SetProgramme",
    "SetSetpoint",
    "SteerProgramme",
    "Time",
    "WithdrawSample",
]
