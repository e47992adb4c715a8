"""The pure controller: no I/O, no clock, and a state that can be saved and restored."""

from controller_service.control.commands import (
    Acknowledge,
    Command,
    CommandError,
    EnterSample,
    LosePlant,
    SetLaw,
    SetMode,
    SetSetpoint,
    WithdrawSample,
)
from controller_service.control.controller import Controller, Decision
from controller_service.control.readings import Reading
from controller_service.control.timebase import Time

__all__ = [
    "Acknowledge",
    "Command",
    "CommandError",
    "Controller",
    "Decision",
    "EnterSample",
    "LosePlant",
    "Reading",
    "SetLaw",
    "SetMode",
    "SetSetpoint",
    "Time",
    "WithdrawSample",
]
