import argon2
import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from tests.gateway.console.callers import API, PASSWORD, sign_in


@pytest.fixture
def user(rig):
    config, app = str(rig.config_file()), build_app()
    return lambda *words, typed=None: CliRunner().invoke(app, ["user", *words, "-c", config], input=typed)


def test_a_password_is_stored_at_the_recommended_cost(user, rig, monkeypatch):
    monkeypatch.undo()
    assert user("add", "ann", typed=PASSWORD).exit_code == 0
    ((stored, role),) = rig.sql("SELECT password_hash, role FROM users")
    cost = argon2.extract_parameters(stored)
    assert (
        (cost.type, role) == (argon2.Type.ID, "viewer") and cost.memory_cost >= 65536 and cost.time_cost >= 3
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_is_read_however_it_was_saved(user, console, encoding):
    user("add", "Ann", typed=" sch\u00f6ner Herzschlag \r\n".encode(encoding))
    assert sign_in(console.visitor(), "ann", " sch\u00f6ner Herzschlag ").status_code == 303


def test_the_life_of_a_user(user, console):
    first = user("add", "ann", "--role", "clerk", "--full-name", "Ann Test", "--generate").output.split()[-1]
    assert sign_in(console.visitor(), "ann", first).status_code == 303
    second = user("password", "ann", "--generate").output.split()[-1]
    assert [sign_in(console.visitor(), "ann", each).status_code for each in (first, second)] == [401, 303]
    user("role", "ann", "clinician")
    token = user("token", "add", "ann", "--label", "ward board").output.strip()
    script = console.visitor(headers={"Authorization": f"Bearer {token}"})
    assert script.get(f"{API}/me").json() == {"name": "ann", "full_name": "Ann Test", "role": "clinician"}
    assert "ward board" in user("token", "list").output
    assert token not in str(console.rig.sql("SELECT * FROM api_tokens, audit"))
    user("token", "revoke", "1")
    assert script.get(f"{API}/me").status_code == 401
    user("disable", "ann")
    assert user("list").output.splitlines()[1].split()[:3] == ["ann", "clinician", "disabled"]
    user("enable", "ann")
    assert sign_in(console.visitor(), "ann", second).status_code == 303
    by_operator = console.rig.sql("SELECT action FROM audit WHERE actor LIKE '%(command line)' ORDER BY id")
    assert " ".join(action for (action,) in by_operator) == (
        "user_added password_changed role_changed token_added token_revoked user_disabled user_enabled"
    )


def test_a_provider_id_is_set_shown_and_removed(user, console):
    user("add", "clinician", "--provider-id", " 1234567893\n", typed=PASSWORD)
    browser = console.signed_in("clinician")
    assert "<dd>1234567893</dd>" in browser.get("/account").text
    user("provider-id", "clinician", "P7")
    assert user("list").output.split()[-2:] == ["P7", "local"]
    user("provider-id", "clinician", "")
    assert console.rig.sql("SELECT provider_id FROM users") == [("",)]
    assert len(console.audited("provider_id_changed")) == 3


def test_mistakes_are_named_and_change_nothing(user, rig):
    user("add", "ann", typed=PASSWORD)
    for words, typed, message in (
        (("add", "ANN"), PASSWORD, "already a user ann"),
        (("add", "ecg-gateway"), PASSWORD, "A user name has"),
        (("add", "ann test"), PASSWORD, "A user name has"),
        (("add", "bob"), "", "12 to 256 characters"),
        (("add", "bob"), "bobbobbobbob1", "too easy"),
        (("add", "bob"), "Password123456!", "too easy"),
        (("add", "bob"), b"caf\xe9 on the corner", "cannot be read"),
        (("add", "bob", "--provider-id", "1" * 65), PASSWORD, "up to 64 characters"),
        (("link", "ann", "s1"), None, "no [web.oidc] table"),
        (("unlink", "ann"), None, "is a local user"),
        (("role", "bob", "admin"), None, "no user bob"),
        (("token", "revoke", "5"), None, "no token 5"),
    ):
        result = user(*words, typed=typed)
        assert result.exit_code and message in result.output, words
    assert rig.sql("SELECT name FROM users") == [("ann",)]
