"""Why a notice has not arrived."""


class DeliveryError(Exception):
    """The message says why."""

    def __init__(self, cause: str, refused: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.refused = refused
        """The notice itself is unwelcome, so it is no use to send it again."""
        self.retry_after = retry_after
        """Seconds for which the receiver wants to be sent nothing."""
