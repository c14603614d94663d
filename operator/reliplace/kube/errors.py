"""What a request to the API server raises, whichever library met the trouble."""

from http import HTTPStatus


class ApiError(Exception):
    """A refusal by the API server or, with status 0, a failure to reach it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_race(self) -> bool:
        """Someone else changed, made or removed the object first."""
        return self.status in (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT)


class NoClusterError(ApiError):
    """None is configured."""
