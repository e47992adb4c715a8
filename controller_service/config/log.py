"""The `[log]` table: how the plant's own records are laid out."""

from controller_service.control.parameters import Parameters


class LogSettings(Parameters):
    """How to read a log."""
