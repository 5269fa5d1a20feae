"""Files and folders that operating systems and copying programs leave among the scans."""

import re

_CLUTTER = re.compile(
    r"(?is)[.~].*|.*(\.(tmp|temp|part|partial|crdownload|filepart|lock|lck|swp)|~)"
    r"|thumbs\.db|desktop\.ini|dicomdir"
)
_SYSTEM_FOLDERS = re.compile(r"(?is)[.~$@#].*|lost\+found|system volume information")


def is_clutter(name: str) -> bool:
    return bool(_CLUTTER.fullmatch(name))


def is_system_folder(name: str) -> bool:
    return bool(_SYSTEM_FOLDERS.fullmatch(name))
