"""What one message or decision has changed in the register."""

from dataclasses import dataclass, field

from storage.register import Patient

FEED = "hl7"
"""The actor of what the hospital's systems tell us."""


@dataclass
class ChangeSet:
    """Filled while the changes are made. `reconsider` then draws the consequences for the ECGs."""

    actor: str = FEED
    event: str = ""
    message_id: str = ""
    patients: set[Patient] = field(default_factory=set)
    """Whose details, orders or merges have changed."""
    replaced: set[Patient] = field(default_factory=set)
    """Whose details have become those of someone else."""
    numbers: set[str] = field(default_factory=set)
    """Of the orders that have changed."""
    displaced: set[int] = field(default_factory=set)
    """The ECGs of an account or visit that was moved to another patient."""
