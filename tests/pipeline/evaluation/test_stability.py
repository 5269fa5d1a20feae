from PIL import Image
from rich.console import Console

from pipeline.evaluation import stability
from pipeline.evaluation.manifest import read_manifest
from tests.pipeline.digitize.printing import printed


def test_small_changes_keep_the_answer_and_a_large_one_is_counted(tmp_path, monkeypatch):
    Image.fromarray(printed(dpi=130).image).save(tmp_path / "page.png")
    (tmp_path / "broken.png").write_bytes(b"no picture")
    (tmp_path / "pages.csv").write_text("file\npage.png\nbroken.png\n")
    monkeypatch.setitem(stability.CHANGES, "halved", lambda image: image[:, : image.shape[1] // 2])
    page, broken = map(stability.page_stability, read_manifest(tmp_path / "pages.csv"))
    assert (page.differences("status"), page.differences("gain"), broken) == ({"halved": "partial"}, {}, None)
    console = Console(width=150, record=True)
    console.print(*stability.stability_tables([page, broken]))
    assert "partial when halved" in console.export_text()
