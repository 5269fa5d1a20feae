"""Every route, against a list of who may use it that is kept apart from the code."""

import re

import pytest
from fastapi.routing import iter_route_contexts

from gateway.console.auth.guard import guarded_router
from gateway.record.roles import ROLES
from tests.gateway.console.callers import API, Console
from tests.gateway.samples import ecg_file

LEAST_ROLE = {
    "visitor": """GET /healthz, GET /metrics, GET /sign-in, POST /sign-in, GET /static/public/{name},
        GET /sign-in/oidc, GET /sign-in/oidc/callback, POST /sign-out""",
    "viewer": """GET /, GET /ecgs/{ecg_id}, GET /account, POST /account, GET /static/{name},
        GET /api, GET ~/openapi.json, GET ~/me, GET ~/ecgs, GET ~/ecgs/{ecg_id}, GET ~/ecgs/{ecg_id}/progress,
        GET ~/ecgs/{ecg_id}/signal, GET ~/ecgs/{ecg_id}/sheet.jpg, GET ~/ecgs/{ecg_id}/original.jpg,
        GET ~/ecgs/{ecg_id}/files/{kind}, GET ~/ecgs/{ecg_id}/audit, GET /patients, GET /patients/{key},
        GET ~/patients/search, GET ~/patients/{key}/ecgs, GET /ecgs/{ecg_id}/comparison,
        GET ~/ecgs/{ecg_id}/comparison, GET /critical-results, GET ~/critical-results, GET ~/attention,
        GET /agreement, GET /agreement/ecgs, GET ~/agreement, GET ~/agreement/ecgs,
        GET ~/next, POST ~/ecgs/{ecg_id}/presence, GET ~/statements, POST ~/statements/match,
        POST ~/ecgs/{ecg_id}/shown, POST ~/statements/search""",
    "clerk": """GET /upload, POST ~/uploads, GET ~/uploads/{upload_id}, GET ~/patients,
        GET /uploads/{upload_id}, GET /desk, GET /desk/next, GET /desk/candidates, GET /desk/{file_id},
        GET ~/files, GET ~/files/{file_id}, GET ~/files/{file_id}/progress, GET ~/files/{file_id}/thumbnails,
        GET ~/files/{file_id}/page.jpg, GET ~/files/{file_id}/original, GET ~/left-out-files/{file_id},
        POST ~/files/{file_id}/regroup, GET ~/candidates, POST ~/assignments, POST ~/patients/{key}/details,
        POST ~/dicomweb/studies, POST ~/dicomweb/studies/{study_id},
        POST ~/ecgs/{ecg_id}/assign, POST ~/ecgs/{ecg_id}/withdraw, POST ~/ecgs/{ecg_id}/keep,
        POST ~/ecgs/{ecg_id}/redate, POST ~/ecgs/{ecg_id}/removed,
        GET /identities, GET ~/identity-changes, POST ~/patients/unmerge,
        POST ~/identity-changes/{change_id}/undo, POST ~/identity-changes/{change_id}/dismiss""",
    "clinician": """POST ~/ecgs/{ecg_id}/reprocess, POST ~/ecgs/{ecg_id}/retouch,
        POST ~/ecgs/{ecg_id}/preview,
        POST ~/ecgs/{ecg_id}/confirm, POST ~/ecgs/{ecg_id}/acknowledge, POST ~/ecgs/{ecg_id}/restore""",
    "admin": """GET /status, GET /audit, GET ~/status, GET ~/audit, POST ~/deliveries/retry,
        POST ~/deliveries/cancel, POST ~/deliveries/pause, POST ~/deliveries/resume, GET ~/destinations,
        GET /messages, GET /messages/{entry_id}, GET ~/messages, GET ~/messages/{entry_id},
        GET ~/messages/{entry_id}/content, GET /queues, GET ~/audit/export, POST ~/status/dismiss-refusals""",
}
ROUTES = {
    tuple(route.replace("~", API).split()): role
    for role, routes in LEAST_ROLE.items()
    for route in routes.split(",")
}
GUARDED = {route: role for route, role in ROUTES.items() if role != "visitor"}


def call(client, method, path):
    url = re.sub(r"{\w+_id}", "1", path).format(name="page.js", kind="json", key=1)
    return client.request(method, url)


def test_the_list_names_every_route(console):
    served = {
        (method, route.path) for route in iter_route_contexts(console.app.routes) for method in route.methods
    }
    assert served == set(ROUTES)


def test_a_route_cannot_be_added_without_a_role():
    with pytest.raises(KeyError, match="x-role"):
        guarded_router().get("/new")(lambda: None)


def test_a_visitor_is_refused_everywhere(console):
    console.rig.read(ecg_file("T1"))
    strangers = [console.visitor(), console.visitor(headers={"Authorization": "Bearer ecg_wrong"})]
    strangers.append(console.visitor(cookies={"ecg_sign_in": "wrong"}))
    for method, path in GUARDED:
        for stranger in strangers:
            answer = call(stranger, method, path)
            if path.startswith(API):
                assert answer.status_code == 401, path
            else:
                assert (answer.status_code, answer.headers["location"][:8]) == (303, "/sign-in"), path
    assert strangers[0].get("/static/public/page.js").status_code == 404
    assert strangers[0].get("/static/public/base.css").status_code == 200


@pytest.mark.parametrize("role", ROLES)
def test_a_role_gets_exactly_as_far_as_it_may(make_rig, role):
    console = Console(make_rig(web={"admins_confirm": True}))
    console.rig.read(ecg_file("T1"))
    token, refused = console.with_token(role), 0
    browser = console.signed_in(role)
    for method, path in GUARDED:
        too_low = ROLES.index(role) < ROLES.index(GUARDED[method, path])
        for client in (browser, token) if path.startswith(API) else (browser,):
            status = call(client, method, path).status_code
            assert status == 403 if too_low else status in (200, 303, 404, 422), (path, status)
            refused += too_low
    assert len(console.audited("refused")) == refused


def test_every_change_from_a_browser_needs_its_own_csrf_token(console):
    browser, other = console.signed_in("admin"), console.signed_in("admin")
    own = browser.headers.pop("X-CSRF-Token")
    for headers in (
        {},
        {"X-CSRF-Token": other.headers["X-CSRF-Token"]},
        {"X-CSRF-Token": own, "Sec-Fetch-Site": "same-site"},
    ):
        for method, path in GUARDED:
            if method == "POST":
                assert browser.post(re.sub(r"{\w+}", "1", path), headers=headers).status_code == 403, path
    assert browser.post("/account", data={"csrf": own}).status_code == 422


def test_every_answer_carries_the_policy_and_patient_data_is_never_cached(console):
    console.rig.read(ecg_file("T1"))
    browser = console.signed_in("admin")
    for path in ("/sign-in", "/", "/ecgs/1", "/ecgs/9", "/nowhere", "/api", f"{API}/ecgs/1/files/csv"):
        headers = browser.get(path).headers
        policy = headers["content-security-policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
        assert (headers["cache-control"], headers["x-content-type-options"]) == ("no-store", "nosniff")


def test_a_body_over_the_limit_is_refused_with_or_without_a_stated_length(make_rig):
    console = Console(make_rig(limits={"max_file_mb": 0.05}))
    clerk = console.with_token("clerk")
    assert clerk.post(f"{API}/uploads", files={"file": ("a.dcm", ecg_file())}).status_code == 413
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert (
        console.visitor().post("/sign-in", content=iter([b"name=", b"a" * 20_000]), headers=form).status_code
        == 413
    )
    assert not console.rig.sql("SELECT id FROM items")


def test_nothing_is_shown_if_the_view_cannot_be_recorded(console):
    console.rig.read(ecg_file("MRN4711"))
    viewer = console.signed_in("viewer")
    with console.gateway.database.bookkeeping() as session:
        session.connection().exec_driver_sql("DROP TABLE audit")
    for path in ("/", "/ecgs/1", f"{API}/ecgs/1/signal", f"{API}/ecgs/1/files/original"):
        answer = viewer.get(path)
        assert answer.status_code == 503 and "MRN4711" not in answer.text
