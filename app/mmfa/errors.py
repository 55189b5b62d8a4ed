"""Every failure that a user can act on. The command line prints the message; the API sends it with the status."""


class AppError(Exception):
    status = 500


class InvalidInputError(AppError):
    status = 422


class ForbiddenError(AppError):
    status = 403


class NotFoundError(AppError):
    status = 404


class ConflictError(AppError):
    status = 409


class TooManyRequestsError(AppError):
    status = 429

    def __init__(self, detail: str, retry_after: int) -> None:
        super().__init__(detail)
        self.retry_after = retry_after  # seconds


class MissingExtraError(AppError):
    status = 501

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(f"{purpose} needs the `{extra}` extra: run `pip install '.[{extra}]'` in a clone of mmfa")


class NoModelError(AppError):
    status = 503

    def __init__(self) -> None:
        super().__init__("No model has been trained yet: run `mmfa train`, or POST /admin/retrain")


class StorageError(AppError):
    """The database is unreachable, locked, full or damaged."""

    status = 503
