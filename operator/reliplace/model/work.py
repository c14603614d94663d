"""Effort is counted in steps, never in time, so that results do not depend on the machine."""


class OutOfWorkError(Exception):
    pass


class Work:
    """A step is roughly a microsecond."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.spent = 0

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent > self.limit:
            raise OutOfWorkError
