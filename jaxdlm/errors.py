"""What jaxdlm raises and warns."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class NumericalError(RuntimeError):
    """A computation gave no finite answer, which nearly always means a covariance matrix was singular."""


class JaxdlmWarning(UserWarning):
    """A result was produced, but there is a reason to read it with care."""
