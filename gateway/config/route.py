"""Which ECGs a destination takes, and the hospital that a folder or caller belongs to."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field

from gateway.config.values import AeTitle, Table
from pipeline.priority import Priority
from storage.states import Channel

T = TypeVar("T")
Some = Annotated[tuple[T, ...], Field(min_length=1)]
"""An empty list could be meant as all or as none, so it is refused."""


class Site(Table):
    issuer: Annotated[str, Field(max_length=128)] = ""
    """In place of `identity.issuer`, for IDs that come from here without one."""
    facility: str = ""


class Route(Table):
    """Takes an ECG that comes from any source that it names, and meets all of its other keys."""

    folders: Some[str] | None = None
    calling_ae_titles: Some[AeTitle] | None = None
    stow_users: Some[str] | None = None
    uploads: bool | None = None
    issuers: Some[str] | None = None
    backlog: bool | None = None
    priorities: Some[Priority] | None = None
    status: Literal["preliminary", "final"] | None = None

    def takes_source(self, channel: Channel, origin: str) -> bool:
        if channel == Channel.UPLOAD and self.uploads is not None:
            return self.uploads
        named = {
            Channel.FOLDER: self.folders,
            Channel.DICOM: self.calling_ae_titles,
            Channel.DICOMWEB: self.stow_users,
        }
        return origin in (named.get(channel) or ()) or not (self.uploads or any(named.values()))
