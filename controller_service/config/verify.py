"""The `[verify]` table: the Monte Carlo check and its pass criteria."""

from controller_service.control.parameters import Parameters


class VerifySettings(Parameters):
    """What `digester verify` tries, and what it must find."""
