"""What a channel is given about an alarm. It holds nothing that identifies a patient."""

from dataclasses import dataclass

from gateway.config import Config
from gateway.service.alarms.conditions import ecg_of
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS
from storage.journal import Alarm
from storage.snapshot import OpenAlarm

TEST = "test"
"""The kind of alarm that `check --test-alarm` sends."""


@dataclass(frozen=True)
class Notice:
    text: str
    kind: str
    subject: str
    raised_at: str
    node: str
    link: str | None
    ward: str = ""

    def fields(self) -> dict[str, str | None]:
        """As the webhook's JSON has them. Only a critical result has a ward."""
        fields = {
            "text": self.text,
            "kind": self.kind,
            "subject": self.subject,
            "raised_at": self.raised_at,
            "node": self.node,
            "link": self.link,
        }
        if self.kind in CRITICAL_KINDS:
            fields["ward"] = self.ward or None
        return fields


def notice_of(config: Config, alarm: Alarm | OpenAlarm, ward: str = "") -> Notice:
    ecg_id = ecg_of(alarm.kind, alarm.subject)
    return Notice(
        text=alarm.text,
        kind=alarm.kind,
        subject=alarm.subject,
        raised_at=alarm.raised_at.isoformat(timespec="seconds"),
        node=config.node_name,
        link=config.web.link(ecg_id) if config.web and ecg_id else None,
        ward=ward,
    )
