"""The console in the test's own process, and people to call it."""

import re

from fastapi.testclient import TestClient

from gateway.console.auth import accounts
from gateway.runtime.node import Runtime
from gateway.service.web import web_app

PASSWORD = "a long test password"
API = "/api/v1"


class Console:
    """Each role has a user of the same name, made when it is first needed."""

    def __init__(self, rig):
        self.rig, self.gateway, self.app = rig, rig.gateway, web_app(Runtime(rig.gateway))

    def visitor(self, address="127.0.0.1", **options):
        return TestClient(self.app, follow_redirects=False, client=(address, 50000), **options)

    def user(self, role):
        if role not in {user.name for user in accounts.list_users(self.gateway)}:
            accounts.add_user(self.gateway, role, role, PASSWORD, actor="test")
        return role

    def signed_in(self, role):
        client = self.visitor()
        assert sign_in(client, self.user(role)).status_code == 303
        client.headers["X-CSRF-Token"] = csrf_in(client.get("/account"))
        return client

    def with_token(self, user, **terms):
        token = accounts.add_token(self.gateway, self.user(user), actor="test", **{"days": 1, **terms})
        return self.visitor(headers={"Authorization": f"Bearer {token}"})

    def audited(self, action):
        return self.rig.sql(f"SELECT actor, ecg_id FROM audit WHERE action = '{action}' ORDER BY id")


def csrf_in(page):
    return re.search(r'name="csrf(?:" value|-token" content)="([^"]+)"', page.text)[1]


def sign_in(client, name, password=PASSWORD, **fields):
    form = {"name": name, "password": password, "csrf": csrf_in(client.get("/sign-in"))}
    return client.post("/sign-in", data=form | fields)
