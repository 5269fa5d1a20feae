from dataclasses import replace
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.demo import pages, self_test
from pipeline.analyze import analyze_file


def run(*words):
    return CliRunner().invoke(build_app(), list(words))


def test_version():
    assert run("--version").output == f"ecg-gateway {version('ecg-gateway')}\n"


def test_a_sound_installation_passes_and_no_data_is_touched(tmp_path):
    (config := tmp_path / "config.toml").write_text('data_dir = "data"')
    result = run("self-test", "--config", str(config))
    assert result.exit_code == 0 and "STEMI absent" in result.output and "STEMI present" in result.output
    assert list(tmp_path.iterdir()) == [config]
    config.write_text("colour = 1")
    assert run("self-test", "--config", str(config)).exit_code == 2


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return analyze_file(pages.save_page(pages.recorded_page(), tmp_path_factory.mktemp("page") / "a.jpg"))[0]


def test_a_wrong_reading_fails_it(sound, monkeypatch):
    recording = sound.reading.recording
    for changes, words in (
        ({"status": "partial", "reason": "V1 was not read"}, "partial: V1 was not read"),
        ({"recording": replace(recording, samples_mv=recording.samples_mv / 2)}, "not the one that was"),
    ):
        wrong = replace(sound, reading=replace(sound.reading, **changes))
        monkeypatch.setattr(self_test, "analyze_file", lambda _, wrong=wrong: [wrong])
        result = run("self-test")
        assert result.exit_code == 1 and words in result.output


def test_a_missed_stemi_fails_it(sound, monkeypatch):
    monkeypatch.setattr(pages, "with_st_elevation", lambda recording: recording)
    monkeypatch.setattr(self_test, "analyze_file", lambda _: [sound])
    result = run("self-test")
    assert result.exit_code == 1 and "STEMI should be present, but is absent" in result.output
