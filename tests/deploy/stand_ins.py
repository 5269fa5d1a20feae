"""Tiny wheels in place of the real packages, which take minutes to install."""

import zipfile


def stand_in_wheel(folder, name, version, *, needs=(), program=None):
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{name.replace('-', '_')}-{version}"
    metadata = [f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"]
    metadata += [f"Requires-Dist: {each}\n" for each in needs]
    path, info = folder / f"{stem}-py3-none-any.whl", f"{stem}.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr(f"{info}/METADATA", "".join(metadata))
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
        if program:
            wheel.writestr("stand_in.py", f"import sys\ndef main():\n    {program}\n")
            wheel.writestr(f"{info}/entry_points.txt", f"[console_scripts]\n{name} = stand_in:main\n")
    return path
