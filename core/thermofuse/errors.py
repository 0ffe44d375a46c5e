"""A user's mistake, and the wording that helps to mend it."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_LISTED = 12


class UsageError(Exception):
    """Bad usage, config or input. The command line prints the message and exits with status 2."""

    @staticmethod
    def unknown(what: str, name: str, known: Iterable[str]) -> str:
        """Word an unknown name: `no tag "TT101D" (did you mean "TT101C"?)`."""
        choices = {choice.casefold(): choice for choice in known}
        message = f'no {what} "{name}"'
        if close := get_close_matches(name.casefold(), choices, n=1):
            return f'{message} (did you mean "{choices[close[0]]}"?)'
        if 0 < len(choices) <= _MAX_LISTED:
            return f"{message} (choose from {', '.join(sorted(choices.values()))})"
        return message
