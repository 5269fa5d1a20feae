"""What to do about each kind of problem, and on which page of the console."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Advice:
    text: str
    page: str = "/status#parts"
    """`{ecg}` stands for the number of the ECG that the problem is about."""


_ECG = "/ecgs/{ecg}"
_QUEUES = "/messages"
_JOURNAL = "See `journalctl -u ecg-gateway -p warning`."
_CHECK = "`ecg-gateway check` tries it."

BY_KIND = {
    "critical_unacknowledged": Advice("Have a clinician read and acknowledge it now.", _ECG),
    "critical_result": Advice("Have a clinician read and acknowledge it now.", _ECG),
    "critical_held": Advice("Have a clinician look now, and assign its patient.", _ECG),
    "critical_undelivered": Advice("Phone the ward, then repair the destination.", _ECG),
    "retraction_undelivered": Advice(
        "Tell the ward that the result is wrong, then repair the destination.", _ECG
    ),
    "misfiled": Advice("Have it removed there, then say so on the ECG's page.", _ECG),
    "doubtful_held": Advice("Have a clinician look now, and assign its patient.", _ECG),
    "node": Advice(f"Start it with `systemctl start ecg-gateway`. {_JOURNAL}"),
    "database": Advice(
        "Start or repair the database, or end the program that holds its lock. Nothing accepted is lost."
    ),
    "disk": Advice("Free space in `data_dir`, or repair its mount."),
    "folder": Advice(f"Mount the share again, or repair the folder's rights. {_CHECK}"),
    "worker": Advice(_JOURNAL),
    "task": Advice(_JOURNAL),
    "unread": Advice(f"Look at the workers. {_JOURNAL}"),
    "contradicted": Advice("Look at the ECG, then keep, assign or withdraw it.", _ECG),
    "date_question": Advice("Ask the ward whether it is today's, then confirm or correct its date.", _ECG),
    "unrouted": Advice("If it is critical, phone the ward. Add a route and restart.", _ECG),
    "recheck": Advice("Tell the signer, or another clinician.", _ECG),
    "identity_question": Advice("Undo the change, or dismiss the question.", "/identities"),
    "held": Advice("Assign or discard them.", "/?show=held"),
    "destination": Advice(f"Its messages wait, and go by themselves once it answers. {_CHECK}", _QUEUES),
    "parked": Advice("Mend the cause and retry, or cancel them.", _QUEUES),
    "undelivered": Advice(f"Repair or resume the destination. {_CHECK}", _QUEUES),
    "left_behind": Advice("Look at the file, and at the scanner that wrote it."),
    "alarm channel": Advice("Repair it. `ecg-gateway check --test-alarm` tries it."),
    "worklist": Advice(f"Repair the connection to the worklist server. {_CHECK}"),
}
"""For alarms and parts, the most urgent first."""
OTHERWISE = Advice(_JOURNAL)

FOR_REFUSAL = {
    "address": "If it is one of yours, add it to `{table}.allowed_addresses` and restart.",
    "tls": (
        "Have it use TLS 1.2 or later and trust our certificate. If `{table}.tls.client_ca` is set, it must"
        " show a certificate signed by that."
    ),
    "called_title": "Have it call the title in `dicom.ae_title`, and send its ECGs again.",
    "calling_title": "If it is one of yours, add its title to `dicom.allowed_ae_titles` and restart.",
    "sop_class": "Have it send a waveform, a PDF or a secondary capture image, and send its ECGs again.",
    "token": "Give it a new token, from `ecg-gateway user token add`.",
    "connections": "Find the sender that keeps connections open, or raise `limits.max_connections`.",
    "size": "Have it send less at once, or raise `limits.max_file_mb` or, for HL7, `limits.max_message_mb`.",
    "content": "Mend the cause at the sender, and have it send again what was refused.",
}
"""By the reason. `{table}` is the listener's table in the configuration."""
