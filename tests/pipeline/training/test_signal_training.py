import numpy as np
import pytest
import wfdb
from rich.console import Console
from safetensors.torch import load_file

from pipeline.datasets.annotations import read_annotations
from pipeline.datasets.records import read_records
from pipeline.datasets.tables import TableError
from pipeline.evaluation.intervals import match_beats
from pipeline.evaluation.signals import evaluate_signals, signal_tables
from pipeline.evaluation.statistics import Confusion
from pipeline.measure.delineator import WaveNetwork
from pipeline.measure.detector import BeatNetwork
from pipeline.measure.rhythm_network import RhythmNetwork
from pipeline.networks import load_weights, save_weights
from pipeline.recording import LEADS
from pipeline.training import rhythm, shapes, waves
from pipeline.training.shape_examples import labelled_pages
from pipeline.triage import interpret
from pipeline.triage.shape_network import ShapeNetwork
from tests.pipeline.heartbeats import LEFT_BLOCK, NARROW, RIGHT_BLOCK, beats_at, changed, printed, recorded
from tests.support import shared

TIMES_S = np.arange(0.5, 9.6, 1.0)
KINDS = {
    "plain": (beats_at(TIMES_S), "0,0,0,0,1"),
    "left": (beats_at(TIMES_S, LEFT_BLOCK, qrs_ms=156, qt_ms=440), "0,1,0,,0"),
    "right": (beats_at(TIMES_S, RIGHT_BLOCK, qrs_ms=144, qt_ms=420), "0,0,1,,0"),
    "inverted": (beats_at(TIMES_S, changed(NARROW, "t", V4=-0.3, V5=-0.3, V6=-0.3)), "0,0,0,1,0"),
}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    lines = ["file,split,age,sex,stemi,lbbb,rbbb,t_wave,normal"]
    for name, (samples_mv, labels) in KINDS.items():
        signal = recorded(samples_mv).samples_mv.T.astype(float)
        wfdb.wrsamp(name, 500, ["mV"] * 12, list(LEADS), signal, fmt=["16"] * 12, write_dir=str(folder))
        lines += [f"{name}.hea,train,50,M,{labels}", f"{name},Test,,female,{labels}"]
    (folder / "records.csv").write_text("\n".join(lines))
    marks = [
        f"plain,{lead},{wave},{start + first + (row == 0) * -9},{start + last}"
        for row, lead in enumerate(LEADS)
        for start in (TIMES_S * 500).astype(int)
        for wave, first, last in (("P", -80, -30), ("QRS", 0, 46), ("T", 100, 195))
    ]
    (folder / "ludb_waves.csv").write_text("\n".join(["record,lead,wave,onset,offset", *marks]))
    (folder / "strips").mkdir()
    (folder / "strips" / "strips.csv").write_text("file,rhythm\n../plain.hea,sinus\n../left.hea,vt\n")
    return folder / "records.csv"


def test_records_come_by_split_with_their_patient(table):
    recording = read_records(table, "train")[0].load()
    assert (recording.age_years, recording.sex, recording.samples_mv.shape) == (50, "male", (12, 5000))
    assert len(read_records(table, None)) == 8
    with pytest.raises(TableError, match="no records whose split is 'other'"):
        read_records(table, "other")


def test_a_missing_record_is_named(tmp_path):
    (tmp_path / "t.csv").write_text("file,lbbb\ngone.hea,1\n")
    with pytest.raises(TableError, match=r"lists gone\.hea"):
        read_records(tmp_path / "t.csv", "train")


def test_one_stray_mark_does_not_move_the_global_boundary(table):
    assert read_annotations(table.with_name("ludb_waves.csv"))["plain"][0].tolist() == [
        170,
        220,
        250,
        296,
        445,
    ]


def test_a_doubled_beat_is_false_and_unmarked_ends_are_ignored():
    marked = np.array([[0, 0, at - 20, at + 20, 0] for at in (1000, 1500, 2000)], float)
    assert match_beats(marked, np.array([400, 1000, 1050, 2000, 2600])) == (2, 1, 1)


def test_evaluation(table):
    scores = evaluate_signals(table)
    assert scores.findings["lbbb"] == Confusion(1, 0, 0, 3)
    assert scores.findings["t_wave"] == Confusion(1, 0, 0, 1)
    assert scores.intervals.detection == Confusion(10)
    console = Console(record=True, width=200)
    console.print(*signal_tables(scores))
    text = console.export_text()
    assert "QRS detection F1" in text
    assert "0/4" in next(line for line in text.splitlines() if "Without a STEMI" in line)


def test_a_known_st_shift_survives_paper(table):
    errors = evaluate_signals(table, st_shifts=1).st_shift_errors_mv
    assert len(errors.values) + errors.missed == 12
    assert errors.median_absolute < 0.025


@pytest.mark.parametrize(
    ("module", "networks"),
    [
        (waves, {"waves": WaveNetwork, "beats": BeatNetwork}),
        (shapes, {"shapes": ShapeNetwork}),
        (rhythm, {"rhythm": RhythmNetwork}),
    ],
)
def test_training_writes_the_same_usable_weights_from_the_same_seed(table, tmp_path, module, networks):
    for run in "ab":
        module.train(table, tmp_path / run, seed=3, steps=3, log=lambda line: None)
    for name, network in networks.items():
        first, second = (tmp_path / run / f"{name}.safetensors" for run in "ab")
        assert first.read_bytes() == second.read_bytes()
        network().load_state_dict(load_file(first))
        assert all(tensor.isfinite().all() for tensor in load_file(first).values())


def test_training_refuses_a_finding_without_examples(table):
    few = table.with_name("few.csv")
    few.write_text("file,lbbb,rbbb,t_wave,normal\nplain.hea,0,0,0,1\ninverted.hea,0,0,1,0\n")
    with pytest.raises(TableError, match="no training record whose lbbb is 1"):
        shapes.train(few, table.parent, seed=0)


def test_only_openly_licensed_pages_with_a_label_are_learnt_from(tmp_path):
    page = shared("pages/real/edan_mi_002.jpg")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(f"file,stemi,licence\n{page},1,CC BY 4.0\n{page},1,CC BY-NC 4.0\n{page},,CC BY 4.0\n")
    ((recording, is_stemi),) = labelled_pages(manifest)
    assert (recording.leads_read, is_stemi) == (LEADS, True)


def test_the_rhythm_trainer_says_where_it_looked_for_strips(table, tmp_path):
    with pytest.raises(TableError, match=r"strips is missing: put it at .*strips\.csv"):
        rhythm.train(tmp_path / "records.csv", tmp_path, seed=0)


def test_the_threshold_falls_between_the_classes():
    scores, labels = np.array([0.1, 0.3, 0.7, 0.8]), np.array([0, 0, 1, 1])
    assert shapes.best_threshold(scores, labels, np.ones(4)) == pytest.approx(0.5, abs=0.08)


def test_calibration_recovers_the_true_odds_and_ignores_an_opinion_that_is_noise():
    """Unit normals two apart have a log likelihood ratio of 2x - 2."""
    without, with_it = np.random.default_rng(0).normal(size=(2, 20_000, 2))
    line = shapes.calibration(with_it + np.array([2, 0]), without, prevalence=0.02)
    assert line == pytest.approx([2, 0, -2 + np.log(0.02 / 0.98)], abs=0.15)


def test_weights_of_another_release_are_refused_by_name(tmp_path, monkeypatch):
    save_weights(BeatNetwork(), tmp_path / "shapes.safetensors")
    monkeypatch.setenv("ECG_GATEWAY_WEIGHTS", str(tmp_path))
    with pytest.raises(ValueError, match=r"shapes\.safetensors was trained by another release"):
        load_weights(ShapeNetwork(), "shapes")


def test_real_stemis_are_never_routine():
    records = [
        record for record in read_records(shared("signals/records.csv"), None) if record.labels["stemi"]
    ]
    priorities = [interpret(printed(record.load()), trusted=True).priority for record in records]
    assert "routine" not in priorities
    assert priorities.count("critical") >= 7
