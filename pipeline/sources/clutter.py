"""Files and folders that operating systems, scanners and copying programs leave among the scans."""

import re

_TEMPORARY = re.compile(r"(?is)~.*|[^.].*\.(tmp|temp|part|partial|crdownload|filepart)")
# Copied from NTFS, a file's further streams become files, with a colon or a stand-in for one in the name.
_STREAMS = r"zone\.identifier|smartscreen|encryptable|afp_\w+|com\.(apple|dropbox)\.[\w.]+"
_CLUTTER = re.compile(
    r"(?is)\..*|.*(\.(lock|lck|swp)|~)|(eh)?thumbs\.db|desktop\.ini|dicomdir|icon\r"
    rf"|.*[:\uf022\uf03a]({_STREAMS})(.\$data)?|.*zone\.identifier"
)
_COMPANIONS = re.compile(
    r"(?is).*\.(txt|log|xst|xmp|ini|inf|nfo|idx|md5|sfv|sha1|sha256|sha512|ok|done|rdy|ready|trg|url|lnk|aae)"
)
# Those of Windows, macOS, Synology, QNAP and NetApp.
_SYSTEM_FOLDERS = re.compile(
    r"(?is)\..*|lost\+found|system volume information|\$recycle\.bin|recycler|dfsrprivate|__macosx"
    r"|network trash folder|temporary items|#recycle|#snapshot|~snapshot|~snapsht|~\$.*|~te?mp.*"
    r"|@(eadir|tmp|sharebin|sharesnap|recycle|recently-snapshot|transcode|__thumb|gmt-.*|syno.*)"
)


def is_temporary(name: str) -> bool:
    """A name that a file has only until its writer has finished."""
    return bool(_TEMPORARY.fullmatch(name))


def is_clutter(name: str) -> bool:
    return is_temporary(name) or bool(_CLUTTER.fullmatch(name))


def is_companion(name: str) -> bool:
    """A note, job ticket, checksum or marker, such as scanners write beside a scan."""
    return bool(_COMPANIONS.fullmatch(name))


def is_system_folder(name: str) -> bool:
    return bool(_SYSTEM_FOLDERS.fullmatch(name))
