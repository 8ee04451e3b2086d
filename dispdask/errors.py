"""The errors and the warning that dispdask raises. A message says what is wrong, where, and what to do."""


class DispdaskError(Exception):
    """The root of every error that dispdask raises on purpose."""


class InputError(DispdaskError, ValueError):
    """A file, an argument or a setting is wrong. The command line exits with status 2."""


class StoreError(DispdaskError, OSError):
    """A store is damaged or cannot be written."""


class DispdaskWarning(UserWarning):
    """The work goes on, but the result may not be what was meant."""
