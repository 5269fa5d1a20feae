"""What a listener needs before other machines may reach it."""

from collections.abc import Iterator

from gateway.config.dicom import Dicom
from gateway.config.dicomweb import Dicomweb
from gateway.config.hl7 import Hl7
from gateway.config.oidc import is_loopback
from gateway.config.values import Listener
from gateway.config.web import Web

_FOR_EVERYONE = 'To let everyone in on purpose, set allowed_addresses = ["0.0.0.0/0", "::/0"]'


def unguarded_listeners(dicom: Dicom, hl7: Hl7, dicomweb: Dicomweb, web: Web | None) -> Iterator[str]:
    """A fault for each, which names the keys that would mend it."""
    if dicom.listen and _admits_anyone(dicom) and not dicom.allowed_ae_titles:
        yield (
            f"dicom.host is {dicom.host}, so anyone on the network could store ECGs: set"
            f" dicom.allowed_addresses, dicom.allowed_ae_titles or dicom.tls.client_ca. {_FOR_EVERYONE}"
        )
    if hl7.listener and _admits_anyone(hl7.listener):
        yield (
            f"hl7.listener.host is {hl7.listener.host}, so anyone on the network could change or merge"
            f" patients: set hl7.listener.allowed_addresses or hl7.listener.tls.client_ca. {_FOR_EVERYONE}"
        )
    if web and dicomweb.intake and _admits_anyone(web):
        yield (
            f"dicomweb.intake is on and web.host is {web.host}, so a token alone could store ECGs from"
            f" anywhere: set web.allowed_addresses or web.tls.client_ca. {_FOR_EVERYONE}"
        )
    if web and is_in_clear(web) and not web.allow_unencrypted:
        yield (
            f"web.host is {web.host}, so passwords and patient data would cross the network unencrypted:"
            " set web.tls, or name the proxy that encrypts in web.trusted_proxies."
            " To do without on purpose, set web.allow_unencrypted = true"
        )


def is_in_clear(web: Web) -> bool:
    """Whether other machines reach the console without TLS."""
    return not (is_loopback(web.host) or web.tls or web.trusted_proxies)


def _admits_anyone(listener: Listener) -> bool:
    needs_certificate = listener.tls and listener.tls.client_ca
    return not (is_loopback(listener.host) or listener.allowed_addresses or needs_certificate)
