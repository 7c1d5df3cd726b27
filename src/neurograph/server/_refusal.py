"""The error that carries an HTTP status."""

from neurograph._errors import NeurographError


class Refusal(NeurographError):
    """A request that gets `status` and this message. Other errors of the library get 400."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
