import pytest

from gateway.config import ConfigError, parse_config
from gateway.subject import Patient
from tests.gateway.delivery.hl7.test_oru import parsed
from tests.gateway.desk import raw
from tests.gateway.peers import field, observations, text_of


def test_fields_take_constants_and_values_and_the_values_stay_text():
    fields = {
        "OBR-24": "CUS",
        "OBR-4": "EKG^{headline}^L",
        "PID-3.4.2": "2.999.1",
        "PID-2": "X{patient_id}",
        "PV1-3.4": "R&D",
        "ORC-7": "",
        "OBX-15": "ECG",
        "ZEC-2": "{priority}^{stemi}^{heart_rate_bpm} {{bpm}}^{pr_ms}",
        "ZEC-4.2.2": "{family_name}",
    }
    name = "A|B^C~D&E\\F{sex}\rOBX|9"
    message = parsed(patient=Patient("1^2", "HOSP", name), settings={"fields": fields})
    places = [("OBR", 24), ("OBR", 4), ("PID", 3), ("PID", 2), ("PV1", 3), ("ORC", 7), ("ZEC", 2)]
    assert [raw(message, *place) for place in places] == [
        "CUS",
        "EKG^Suspected STEMI^L",
        "1\\S\\2^^^HOSP&2.999.1^MR",
        "X1\\S\\2",
        "^^^R\\T\\D",
        "",
        "critical^present^61 {bpm}",
    ]
    assert field(message, "ZEC.F4.R1.C2.S2") == name.replace("\r", " ")
    assert {str(each[15]) for each in message.segments("OBX")} == {"ECG"}


@pytest.mark.parametrize(
    ("place", "template", "words"),
    [
        ("OBR24", "x", "give a place"),
        ("OBR-99", "x", "no such field"),
        ("OBR-24.2", "x", "only 1 parts"),
        ("OBR-24", "a^b", "only 1 parts"),
        ("OBR-4.1", "a^b", "one component"),
        ("TXA-2", "x", "this message has only"),
        ("OBR-25", "F", "signed or retracted"),
        ("OBX-5.2", "x", "carries the result"),
        ("PID-3", "123^^^{patient_id}", "must hold"),
        ("OBR-13", "{nothing}", "one of these names"),
        ("OBR-13", "{headline.__class__}", "one of these names"),
        ("OBR-13", "{headline:>999999999}", "one of these names"),
        ("OBR-13", "{headline", "expected '}'"),
    ],
)
def test_a_wrong_override_stops_the_start(place, template, words):
    table = {"name": "ehr", "host": "127.0.0.1", "port": 1, "fields": {place: template}}
    with pytest.raises(ConfigError, match=rf"destinations\[1\]: fields.{place}: .*{words}"):
        parse_config({"hl7": {"destinations": [table]}})


def test_the_text_style_says_everything_in_words_and_keeps_the_flags():
    message = parsed(settings={"style": "text"}, link="https://ecg.example/ecgs/1")
    rows = observations(message)
    assert {kind for kind, *_ in rows} == {"TX"} and rows[0][2:4] == ("Suspected STEMI", "AA")
    lines = (
        "Heart rate: 61 /min",
        "QRS axis: -30 deg",
        "J point +0.31 mV in V2",
        "https://ecg.example/ecgs/1",
    )
    assert all(line in text_of(message) for line in lines) and "76388001" not in str(message)
