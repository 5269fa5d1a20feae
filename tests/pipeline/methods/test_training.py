import numpy as np
import pytest
import wfdb
from safetensors.torch import load_file

from pipeline.datasets.tables import TableError
from pipeline.networks import SHIPPED_WEIGHTS
from pipeline.recording import LEADS
from pipeline.training import mishra, wang
from tests.pipeline.methods.leads import lead


def write_table(folder, split, lead_mv, findings=("0,0,0,0", "0,1,0,0", "0,0,1,0", "0,0,0,1")):
    """The other split names a record that cannot be read, so that touching it fails."""
    samples = np.tile(lead_mv[:, None], len(LEADS)).astype(float)
    wfdb.wrsamp("made", 500, ["mV"] * len(LEADS), list(LEADS), samples, write_dir=folder)
    (folder / "broken.hea").write_text("not a record")
    rows = [f"made.hea,{split},{each}" for each in findings]
    other = f"broken.hea,{'test' if split == 'train' else 'train'},0,0,0,0"
    (folder / "records.csv").write_text("\n".join(["file,split,stemi,lbbb,rbbb,t_wave", other, *rows]))
    return folder / "records.csv"


def test_mishra_writes_both_networks_in_the_shipped_form(tmp_path):
    mishra.train(write_table(tmp_path, "train", lead()), tmp_path, seed=1, steps=3, log=lambda _: None)
    for name in ("mishra_threshold.safetensors", "mishra_diagnosis.safetensors"):
        made, shipped = (
            {k: v.shape for k, v in load_file(at / name).items()} for at in (tmp_path, SHIPPED_WEIGHTS)
        )
        assert made == shipped


def test_wang_learns_the_distances_and_the_amplitude_of_its_records(tmp_path):
    wang.train(write_table(tmp_path, "train", lead()), tmp_path, seed=1, log=lambda _: None)
    assert load_file(tmp_path / "wang.safetensors")["shapes"].argmax(1).tolist() == pytest.approx(
        [7, 12, 8], abs=1
    )


def test_records_that_cannot_teach_are_refused(tmp_path):
    table = write_table(tmp_path, "train", -lead(), ["0,0,0,0"])
    with pytest.raises(TableError, match="class lbbb, rbbb, t_wave"):
        mishra.train(table, tmp_path, seed=1)
    with pytest.raises(TableError, match="no upright complex"):
        wang.train(table, tmp_path, seed=1)
