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
    """For IDs from here that come without one, in place of `identity.issuer`. So patient 123 of two
    hospitals is two patients.
    """
    facility: str = ""
    """For MSH-4, where `^` parts components; its first is DICOM's InstitutionName and FHIR's `performer`."""


class Route(Table):
    """Takes an ECG that comes from any source that it names, and meets all of its other keys."""

    folders: Some[str] | None = None
    """A source: these folders, by `name`, or by path if they have none."""
    calling_ae_titles: Some[AeTitle] | None = None
    """A source: C-STORE from these titles."""
    stow_users: Some[str] | None = None
    """A source: STOW-RS with these users' tokens."""
    uploads: bool | None = None
    """A source: the console's and the API's upload. `false` leaves uploads out."""
    issuers: Some[str] | None = None
    """Patients with one of these issuers, by name or OID; `""` for none. It follows an ECG that is moved."""
    backlog: bool | None = None
    """`false` for live ECGs only; `true` for backlog folders only."""
    priorities: Some[Priority] | None = None
    """A list. An unreadable page is `needs_review`. Once it is signed, the signer's priority counts."""
    status: Literal["preliminary", "final"] | None = None
    """Only the machine's results, or only signed ones."""

    def takes_source(self, channel: Channel, origin: str) -> bool:
        if channel == Channel.UPLOAD and self.uploads is not None:
            return self.uploads
        named = {
            Channel.FOLDER: self.folders,
            Channel.DICOM: self.calling_ae_titles,
            Channel.DICOMWEB: self.stow_users,
        }
        return origin in (named.get(channel) or ()) or not (self.uploads or any(named.values()))
