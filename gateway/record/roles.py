"""Each role may do all that the ones before it may."""

from typing import Literal, get_args

Role = Literal["viewer", "clerk", "clinician", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)


def reaches(role: str, needed: str) -> bool:
    return role in ROLES and ROLES.index(role) >= ROLES.index(needed)
