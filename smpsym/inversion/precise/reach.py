"""What a route to many digits says when it cannot deliver."""


class OutOfReach(Exception):
    """The digits cannot be had in bounded time. The argument is the cause, as a clause for users."""
