import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.config import ConfigError, parse_config

TLS = {"certificate": "gateway.pem", "key": "gateway.key"}
WARD = {"allowed_addresses": ["192.0.2.0/24"]}
EVERYONE = {"allowed_addresses": ["0.0.0.0/0", "::/0"]}
CERTIFICATES = {"tls": TLS | {"client_ca": "hospital-ca.pem"}}
LISTENERS = {
    "dicom.allowed_addresses": lambda keys: {"dicom": keys},
    "hl7.listener.allowed_addresses": lambda keys: {"hl7": {"listener": keys}},
    "web.allowed_addresses": lambda keys: {"web": {"tls": TLS} | keys, "dicomweb": {"intake": True}},
}


@pytest.mark.parametrize(("key", "tables"), LISTENERS.items())
def test_a_listener_beyond_loopback_must_say_whom_it_admits(key, tables):
    for host in ("0.0.0.0", "::", "0", "192.0.2.1", "ecg.example.org"):
        for too_little in ({}, {"allowed_addresses": []}, {"tls": TLS}):
            with pytest.raises(ConfigError, match=key):
                parse_config(tables({"host": host} | too_little))
        for enough in (WARD, EVERYONE, CERTIFICATES):
            parse_config(tables({"host": host} | enough))
    for host in ("127.0.0.1", "127.0.0.2", "::1", "localhost"):
        parse_config(tables({"host": host}))


def test_dicom_may_list_titles_instead_or_not_listen():
    parse_config({"dicom": {"host": "0.0.0.0", "allowed_ae_titles": ["CART1"]}})
    parse_config({"dicom": {"host": "0.0.0.0", "listen": False}})
    with pytest.raises(ConfigError, match="allowed_ae_titles"):
        parse_config({"dicom": {"host": "0.0.0.0", "callers": [{"ae_title": "CART1"}]}})


def test_the_console_beyond_loopback_needs_tls_or_a_proxy():
    for too_little in ({}, WARD, {"public_url": "https://ecg.example.org"}):
        with pytest.raises(ConfigError, match=r"web\.tls.*web\.trusted_proxies"):
            parse_config({"web": {"host": "0.0.0.0"} | too_little})
    for enough in ({"tls": TLS}, {"trusted_proxies": ["192.0.2.5"]}, {"allow_unencrypted": True}):
        parse_config({"web": {"host": "0.0.0.0"} | enough})


def test_check_names_every_open_listener_at_once(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text("".join(f'[{table}]\nhost = "::"\n' for table in ("dicom", "hl7.listener", "web")))
    checked = CliRunner().invoke(build_app(), ["check", "--config", str(config)])
    assert checked.exit_code == 2
    for key in ("dicom.allowed_addresses", "hl7.listener.allowed_addresses", "web.tls"):
        assert key in checked.output
