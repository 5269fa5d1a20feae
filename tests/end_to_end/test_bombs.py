"""Files that would unfold without bound, or reach outside themselves, in a process that cannot grow."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

ROOM_MB, BOMB_MB = 128, 400
CAPPED = f"""
import json, resource, sys
from pathlib import Path
from gateway.config import parse_config
from gateway.record.receive import accept_upload
from gateway.runtime.installation import open_gateway
from pipeline.analyze import analyze_file

folder = Path(sys.argv[1])
gateway = open_gateway(parse_config({{"data_dir": str(folder / "data"), "limits": {{"min_free_mb": 0}}}}))

def reasons(path):
    accept_upload(gateway, path.read_bytes(), path.name, actor="test")
    return [each.reading.reason for each in analyze_file(path)]

# The readers' libraries are loaded before the cap is set.
for path in (folder / "harmless").iterdir():
    reasons(path)
cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + ({ROOM_MB} << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
found = {{path.name: reasons(path) for path in (folder / "hostile").iterdir()}}
try:
    bytearray({BOMB_MB} << 20)
except MemoryError:
    print(json.dumps(found))
"""


def zipped(name, data=b"x"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(name, data)
    return packed.getvalue()


def zip_bomb(stated_bytes):
    """One packed megabyte of zeros, repeated, under a directory that states the given size."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH)
    data = bytearray(zipped("a.png", block * BOMB_MB + packer.flush()))
    for method_at in (8, data.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", data, method_at, zipfile.ZIP_DEFLATED)
        struct.pack_into("<I", data, method_at + 14, stated_bytes)
    return bytes(data)


def muse(entities=""):
    patient = f"<PatientDemographics><PatientID>{'&e9;' if entities else 1}</PatientID></PatientDemographics>"
    return (
        f'<?xml version="1.0"?><!DOCTYPE RestingECG [{entities}]><RestingECG>{patient}</RestingECG>'.encode()
    )


def test_entities_bombs_and_paths_are_refused_by_name_under_a_memory_cap(tmp_path):
    (tmp_path / "private.txt").write_text("PRIVATE")
    laughs = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    hostile = {
        "laughs.xml": (muse(laughs), "entities"),
        "external.xml": (muse(f'<!ENTITY e9 SYSTEM "{(tmp_path / "private.txt").as_uri()}">'), "entities"),
        "laughs.zip": (zipped("a.xml", muse(laughs)), "entities"),
        "bomb.zip": (zip_bomb(BOMB_MB << 20), "far greater size"),
        "understated.zip": (zip_bomb(1000), "damaged"),
        "nested.zip": (zipped("inner.zip", zip_bomb(BOMB_MB << 20)), "far greater size"),
        "up.zip": (zipped("../escaped.png"), "leads out"),
        "absolute.zip": (zipped(str(tmp_path / "escaped.png")), "leads out"),
    }
    harmless = {"a.xml": (muse(), ""), "a.zip": (zipped("a.png"), "")}
    for folder, files in (("hostile", hostile), ("harmless", harmless)):
        (tmp_path / folder).mkdir()
        for name, (data, _) in files.items():
            (tmp_path / folder / name).write_bytes(data)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True, timeout=200
    )
    assert done.stdout, done.stderr
    found = json.loads(done.stdout)
    for name, (_, words) in hostile.items():
        assert words in found[name][0], (name, found[name])
    assert not list(tmp_path.rglob("escaped.png"))
    assert not any(
        b"PRIVATE" in path.read_bytes() for path in (tmp_path / "data").rglob("*") if path.is_file()
    )
