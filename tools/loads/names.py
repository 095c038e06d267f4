"""What OpenFAST puts before a channel's name: its rotor, its BeamDyn blade, and a change of sign."""

import re

# The rotor and blade come first, since OpenFAST adds them to the name in the OutList, as in R2B1-RootMyr.
# An M before a digit or a short name is no sign: M1N1FKxe is a member's load.
_NEGATED = re.compile(r"((?:R\d+)?(?:B\d)?)(?:[-_]|m(?=[a-z]\w{2}))(.+)", re.I)


def unsigned(name: str) -> str:
    """The channel of which ``name`` would be the negative, or else ``name`` itself."""
    found = _NEGATED.fullmatch(name)
    return found[1] + found[2] if found else name


def plain(name: str) -> str:
    """Without rotor or sign, which is how OpenFAST's lists of channels give it."""
    return re.sub(r"(?i)^R\d+(?=[a-z])", "", unsigned(name))
