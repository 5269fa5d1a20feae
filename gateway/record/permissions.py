"""Who may do what to the record, and what needs a reason.

A role of None is the operator at the command line. That person can read and write the database anyway, so
no role limits them, and they need give no reason.
"""

from gateway.config import Config
from gateway.record.errors import ForbiddenError, RefusedError
from gateway.record.roles import Role, reaches
from gateway.runtime.installation import SYSTEM
from gateway.text import one_line

LEAST_ROLE: dict[str, Role] = {
    "upload": "clerk",
    "assign": "clerk",
    "withdraw": "clerk",
    "unmerge": "clerk",
    "redate": "clerk",
    "regroup": "clerk",
    "amend_patient": "clerk",
    "acknowledge": "clinician",
    "reprocess": "clinician",
    "correct": "clinician",
    "confirm": "clinician",
}
MAX_COMMENT = 4000


def may_confirm(config: Config, role: str) -> bool:
    """Whether the role may sign, acknowledge, and discard a critical ECG. Each stops an escalation."""
    if role == "admin":
        return bool(config.web and config.web.admins_confirm)
    return role == "clinician"


def permit(action: str, actor: str, role: str | None) -> None:
    if not actor.strip() or actor == SYSTEM:
        raise RefusedError("Only a named person can do this.")
    if role is not None and not reaches(role, LEAST_ROLE[action]):
        raise ForbiddenError(f"This needs the role {LEAST_ROLE[action]}, and yours is {role}.")


def permit_clinician(config: Config, act: str, actor: str, role: str | None) -> None:
    """For what only a clinician may do. `act` ends the refusal, as in "sign a result"."""
    if role is not None and not may_confirm(config, role):
        raise ForbiddenError(f"Only a clinician can {act}.")
    permit("confirm", actor, role)


def checked_comment(comment: str, what: str = "comment") -> str:
    if len(comment) > MAX_COMMENT:
        raise RefusedError(f"The {what} is longer than {MAX_COMMENT} characters.")
    return "\n".join(one_line(line) for line in comment.splitlines()).strip()


def checked_reason(comment: str, role: str | None) -> str:
    """The comment of a change that must be explained."""
    reason = checked_comment(comment)
    if not reason and role is not None:
        raise RefusedError("Say why, in the comment.")
    return reason
