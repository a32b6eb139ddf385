"""Both consoles, as the host serves them, in Chromium."""

import json
import re
import subprocess

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from cosign import Cosign
from host import Host
from prefixing import Prefixing
from tools import PATIENCE, ROOT, binary, program

DEVICE = "m1@acme.example"
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
LIMIT = {"direction": "downlink", "per": "device"}
SLA = {
    "apis": ["nidd"],
    "devices": ["*@acme.example"],
    "limits": [
        {**LIMIT, "kind": "quota", "bytes": 200, "window": "24h"},
        {**LIMIT, "kind": "rate", "bytes": 10, "window": "1h"},
    ],
}
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser):
    """Fails its test on an uncaught error, a breach of the page's CSP, or a script's alert."""
    page, faults = browser.new_page(), []

    def logged(message):
        # Chromium also logs each API answer that is not a success, and some tests ask for those.
        refusal = "Failed to load" in message.text and "/console/" not in message.location["url"]
        if message.type == "error" and not refusal:
            faults.append(message.text)

    page.set_default_timeout(PATIENCE * 1000)
    page.on("console", logged)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def acme(simulated):
    simulated.host.admin.put("/partners/acme", json={"sla": SLA}).raise_for_status()
    return simulated


@pytest.fixture
def traffic(acme):
    """One downlink delivered, one buffered and one refused. Gives the refusal."""
    configuration = acme.configure(externalId=DEVICE).json()
    acme.order(action="attach")
    assert acme.send(configuration, b"open").status_code == 200
    acme.order(action="sleep")
    assert acme.send(configuration, b"shut").status_code == 201
    return acme.send(configuration, b"too much").json()


@pytest.fixture
def operator(acme, page):
    page.goto(f"{admin_console(acme.host)}#token={admin_token(acme.host)}")
    expect(title(page)).to_have_text("Traffic")
    return page


@pytest.fixture
def partner(acme, page):
    page.goto(f"{acme.root}/console/#token={acme.token}")
    expect(title(page)).to_have_text("SLA and usage")
    return page


def admin_console(host):
    return f"http://127.0.0.1:{host.admin_port}/console/"


def admin_token(host):
    return (host.folder / "admin.token").read_text().strip()


def title(page):
    return page.get_by_role("heading", level=1)


def card(page, name):
    return page.get_by_role("region", name=name, exact=True)


def visit(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()
    expect(title(page)).to_contain_text(name)


def follow(place, name):
    place.get_by_role("link", name=name, exact=True).first.click()


def fill(place, label, text):
    place.get_by_label(label, exact=True).fill(text)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def confirm(page, name):
    press(page, name)
    press(page.get_by_role("dialog"), name)
    expect(page.get_by_role("dialog")).to_have_count(0)


def add_device(page):
    visit(page, "Sandbox")
    fill(page, "New device", DEVICE)
    press(page, "Add device")
    expect(card(page, DEVICE)).to_contain_text("Awake")


def send(page, data, answer, direction="downlink"):
    fill(page, "Data", data)
    press(page, f"Send {direction}")
    expect(card(page, "Send a packet")).to_contain_text(answer)


def expect_as_text(place):
    expect(place).to_contain_text(MARKUP)
    expect(place.locator("img, b")).to_have_count(0)


def test_the_operator_signs_in_and_out_by_keyboard(acme, page):
    page.goto(admin_console(acme.host))
    for token, outcome in [("wrong", "does not accept"), (admin_token(acme.host), "Traffic")]:
        expect(page.get_by_label("Admin token")).to_be_focused()
        page.keyboard.type(token)
        page.keyboard.press("Enter")
        expect(page.get_by_role("main")).to_contain_text(outcome)
    page.get_by_role("button", name="Sign out").press("Enter")
    page.reload()
    expect(title(page)).to_have_text("Sign in")


def test_a_links_token_leaves_the_address_and_outlasts_a_reload(operator):
    assert "token" not in operator.url
    operator.reload()
    expect(title(operator)).to_have_text("Traffic")


def test_the_operator_traces_a_refusal_to_its_meter(traffic, operator):
    expect(card(operator, "Errors by cause")).to_contain_text("RATE_EXCEEDED")
    card(operator, "Latest refusals").get_by_role("table").get_by_role("link").click()
    expect(card(operator, "Request")).to_contain_text(traffic["instance"].split(":")[-1])

    visit(operator, "Decisions")
    fill(operator, "Request id", traffic["instance"])
    press(operator, "Search")
    expect(operator.get_by_role("alert")).to_contain_text("Refused")

    follow(operator, "acme")
    follow(card(operator, "Usage"), DEVICE)
    expect(card(operator, DEVICE)).to_contain_text("Asleep")
    expect(card(operator, "Meters")).to_contain_text("8 of 10 bytes in 1h")
    expect(card(operator, "Buffer")).to_contain_text("4 bytes")

    visit(operator, "Peers")
    expect(card(operator, "Diameter")).to_contain_text("2 of 2 connected")


def test_the_operator_tops_a_device_up_once_although_an_answer_is_lost(acme, traffic, operator):
    visit(operator, "Balances")
    quota = card(operator, DEVICE).get_by_role("group").filter(has_text="quota")
    expect(quota).to_contain_text("192 bytes left")

    def lose_answer(route):
        route.fetch()
        route.abort()

    operator.route("**/credits*", lose_answer, times=1)
    press(quota, "Top up")
    dialog = operator.get_by_role("dialog")
    fill(dialog, "Amount", "50")
    fill(dialog, "Reason", "goodwill")
    press(dialog, "Top up")
    expect(dialog).to_contain_text("cannot be reached")
    press(dialog, "Top up")
    expect(dialog).to_have_count(0)
    expect(quota).to_contain_text("242 bytes left")
    [repeat] = acme.host.admin.get("/audit?limit=1").json()
    assert (repeat["reason"], repeat["details"]["repeat"]) == ("goodwill", True)

    press(quota, "Reset")
    press(dialog, "Reset")
    expect(quota).to_contain_text("250 bytes left")


def test_a_partner_pages_through_its_balances_and_finds_one(acme, partner):
    for number in range(30):
        acme.configure(externalId=f"m{number}@acme.example").raise_for_status()
    visit(partner, "Balances")
    devices = partner.get_by_role("region")
    expect(devices).to_have_count(25)
    follow(partner, "Next page")
    expect(devices).to_have_count(5)

    fill(partner, "Device", DEVICE)
    press(partner, "Find")
    expect(devices).to_have_count(1)
    expect(card(partner, DEVICE)).to_contain_text("200 bytes left")
    partner.get_by_label("In", exact=True).select_option("sandbox")
    press(partner, "Find")
    expect(partner.get_by_role("main")).to_contain_text("No balances")


def test_the_operator_sets_an_alerts_address_and_reads_usage_by_tag(acme, operator):
    limit = {**LIMIT, "kind": "quota", "bytes": 200, "window": "24h", "tag": MARKUP}
    sla = {**SLA, "limits": [limit]}
    acme.host.admin.put("/partners/acme", json={"sla": sla}).raise_for_status()
    configuration = acme.configure(externalId=DEVICE).json()
    acme.order(action="attach")
    assert acme.send(configuration, b"open").status_code == 200

    visit(operator, "Partners")
    follow(operator, "acme")
    for address, outcome in [(acme.callback, "Alerts go to"), ("", "has been removed")]:
        fill(operator, "Alerts address", address)
        press(operator, "Save address")
        expect(operator.locator(".toasts")).to_contain_text(outcome)
        assert acme.host.admin.get("/partners/acme").json().get("alerts", "") == address

    follow(operator, "Its usage by tag")
    expect_as_text(card(operator, "By tag"))
    expect(card(operator, "By tag")).to_contain_text("1 packet · 4 bytes")
    fill(operator, "Time zone", "Berlin")
    press(operator, "Show")
    expect(operator.get_by_role("alert")).to_contain_text("Europe/Berlin")


def test_an_sla_is_checked_and_never_overwrites_another_edit(acme, operator):
    visit(operator, "Partners")
    press(operator, "Add a partner")
    fill(operator, "Partner id", "globex")
    fill(operator, "Secret", "a long secret")
    press(operator, "Add")
    expect(title(operator)).to_have_text("globex")

    for text, complaint in [("{", "not valid JSON"), ('{"apis": 1}', "REJECTED_BY_POLICY")]:
        fill(operator, "SLA", text)
        press(operator, "Save SLA")
        expect(operator.get_by_role("alert")).to_contain_text(complaint)

    fill(operator, "SLA", json.dumps(SLA))
    press(operator, "Save SLA")
    expect(card(operator, "Terms")).to_contain_text("200 bytes in 24h")

    acme.host.admin.put("/partners/globex", json={"sla": {**SLA, "priority": 9}})
    press(operator, "Save SLA")
    expect(operator.get_by_role("alert")).to_contain_text("somebody else has changed it")


def test_a_policy_goes_from_upload_through_a_rollout_and_back(acme, traffic, operator):
    def status():
        path = f"{acme.root}/3gpp-nidd/v1/acme/configurations"
        return httpx.get(path, headers=acme.http.headers).status_code

    visit(operator, "Modules")
    operator.get_by_label("Wasm component").set_input_files(ROOT / "plugins/dist/barring.wasm")
    press(operator, "Upload")
    follow(operator, "Make a policy of it")
    fill(operator, "Name", "bar")
    fill(operator, "Settings", '{"partners": []}')
    press(operator, "Put in force")

    follow(operator, "Change")
    fill(operator, "Settings", '{"partners": ["acme"]}')
    press(operator, "Replay")
    expect(operator.get_by_role("table").first).to_contain_text("acme is barred")
    press(operator, "Start a shadow")
    expect(title(operator)).to_have_text("Rollout of bar")
    assert status() == 200
    expect(card(operator, "Latest disagreements")).to_contain_text("acme is barred")

    fill(operator, "Open to the sandboxes of", "acme")
    press(operator, "Run as canary")
    expect(operator.get_by_role("main")).to_contain_text("Its answers count")
    assert acme.host.admin.get("/policies/bar/rollout").json()["open_to"] == ["acme"]
    confirm(operator, "Promote")
    expect(operator.get_by_role("main")).to_contain_text("Revision 2 is in force")
    assert status() == 403

    confirm(operator, "Roll back")
    expect(card(operator, "History")).to_contain_text("Rollback")
    assert status() == 200


def test_a_rule_is_mended_at_its_place_and_goes_through_a_shadow(acme, traffic, operator):
    def rule(path):
        return operator.get_by_role("group", name=path)

    def settings():
        return acme.host.admin.get("/policies/rules").json()["settings"]

    visit(operator, "Rules")
    expect(card(operator, "Facts")).to_contain_text("visited_plmn")
    fill(rule("deny[0]"), "When", "roaming")
    press(operator, "Add a rule")
    fill(rule("deny[1]"), "When", "size > 1 && action == 'downlnk'")
    fill(rule("deny[1]"), "The partner is told", MARKUP)
    press(operator, "Replay")
    expect(rule("deny[1]").get_by_role("alert")).to_contain_text("did you mean `downlink`")
    expect(rule("deny[1]").locator("mark")).to_have_text("'downlnk'")

    fill(rule("deny[1]"), "When", "action == 'downlink'")
    press(rule("deny[1]"), "Move up")
    press(operator, "Replay")
    expect(operator.get_by_role("main")).to_contain_text("decisions would change")
    expect_as_text(operator.get_by_role("table").first)
    expect(operator.get_by_role("alert")).to_have_count(0)

    press(operator, "Start a shadow")
    expect(title(operator)).to_have_text("Rollout of rules")
    confirm(operator, "Promote")
    denial = {"when": "action == 'downlink'", "reason": MARKUP}
    assert settings() == {"deny": [denial, {"when": "roaming"}]}

    follow(operator, "Edit rules")
    press(rule("deny[0]"), "Remove")
    operator.get_by_label("Kind of rule").select_option("priority")
    press(operator, "Add a rule")
    press(operator, "Put in force")
    expect(card(operator, "Policy rules, from revision 2")).to_be_visible()
    assert settings() == {"deny": [{"when": "roaming"}], "priority": [{"rank": 1}]}


def test_markup_in_a_reason_or_an_sla_is_text_to_the_operator(acme, operator):
    acme.host.admin.put("/partners/acme", json={"sla": {**SLA, "custom": MARKUP}})
    visit(operator, "Partners")
    follow(operator, "acme")
    expect_as_text(card(operator, "Terms"))

    visit(operator, "New revision")
    for label, text in [("Name", "bar"), ("Settings", '{"partners": []}'), ("Reason", MARKUP)]:
        fill(operator, label, text)
    press(operator, "Put in force")
    expect_as_text(card(operator, "History"))
    visit(operator, "Policies")
    expect_as_text(card(operator, "Latest changes"))


def test_a_partner_signs_in_and_sees_its_live_usage(acme, traffic, page):
    page.goto(f"{acme.root}/console/")
    fill(page, "Partner id", "acme")
    for secret, outcome in [("wrong", "secret is wrong"), ("s", "200 bytes in 24h")]:
        fill(page, "Secret", secret)
        press(page, "Sign in")
        expect(page.get_by_role("main")).to_contain_text(outcome)
    expect(card(page, "Live usage")).to_contain_text("8 of 10 bytes in 1h")
    expect(card(page, "Sandbox usage")).to_contain_text("No devices yet")


def test_a_partner_meets_a_limit_and_clears_it_with_the_clock(partner):
    add_device(partner)
    device = card(partner, DEVICE)
    send(partner, "open valve", "SUCCESS")
    expect(device).to_contain_text("10 of 10 bytes in 1h")
    send(partner, "more", "RATE_EXCEEDED")

    fill(partner, "Advance by", "2h")
    press(partner, "Advance")
    expect(device).to_contain_text(re.compile(r"(?<!\d)0 of 10 bytes in 1h"))
    press(device, "Sleep")
    expect(device).to_contain_text("Asleep")
    send(partner, "later", "BUFFERING")
    press(device, "Wake")
    expect(device).to_contain_text("later")
    send(partner, "21.5C", "has sent it", "uplink")

    visit(partner, "Timeline")
    refusal = partner.get_by_role("listitem").filter(has_text="RATE_EXCEEDED")
    refusal.get_by_text("Why").click()
    expect(refusal.get_by_text("10 of 10 bytes in 1h")).to_be_visible()
    follow(partner, "Only notifications")
    expect(card(partner, "Inbox")).to_contain_text("MjEuNUM=")

    visit(partner, "Sandbox")
    confirm(partner, "Reset")
    expect(partner.get_by_role("main")).to_contain_text("No devices yet")


def test_a_revoked_device_can_be_added_again_once_it_is_authorized(partner):
    add_device(partner)
    press(card(partner, DEVICE), "Revoke")
    expect(card(partner, DEVICE)).to_have_count(0)
    fill(partner, "New device", DEVICE)
    for action, outcome in [("Add device", "UE_NOT_AUTHORIZED"), ("Reauthorize", "can be added")]:
        press(partner, action)
        expect(card(partner, "Devices")).to_contain_text(outcome)
    press(partner, "Add device")
    expect(card(partner, DEVICE)).to_contain_text("Awake")


def test_a_partner_tries_a_draft_and_a_candidate(acme, partner):
    visit(partner, "Draft rules")
    fill(partner, "Draft SLA", json.dumps({**SLA, "limits": []}))
    press(partner, "Try this draft")
    expect(card(partner, "Your draft")).to_contain_text("In use")
    add_device(partner)
    send(partner, "well over ten bytes", "SUCCESS")

    candidate = {"module": "barring", "settings": {"partners": ["acme"]}}
    rollout = {"candidate": candidate, "open_to": ["acme"]}
    acme.host.admin.put("/policies/bar/rollout", json=rollout).raise_for_status()
    visit(partner, "Draft rules")
    press(partner, "Try the candidate")
    expect(card(partner, "Candidate policy")).to_contain_text("In use")
    visit(partner, "Sandbox")
    send(partner, "hello", "NOT_AUTHORIZED")


def test_a_scenarios_report_shows_the_limit_that_is_too_low(partner):
    visit(partner, "Scenarios")
    example = partner.get_by_label("Scenario", exact=True).input_value()
    fill(partner, "Scenario", example.replace("size = 4", "size = 11"))
    press(partner, "Run")
    expect(card(partner, "Expectations")).to_contain_text("Not met")
    expect(card(partner, "The smallest limits that would pass")).to_contain_text("Too low")
    expect(card(partner, "First breach")).to_contain_text("EXCEEDED")
    expect(partner.get_by_role("img", name="Packets over time")).to_be_visible()


def test_markup_in_a_name_or_a_packet_is_text_to_the_partner(partner):
    visit(partner, "Draft rules")
    fill(partner, "Draft SLA", json.dumps({**SLA, "limits": []}))
    press(partner, "Try this draft")
    expect(card(partner, "Your draft")).to_contain_text("In use")
    add_device(partner)
    send(partner, MARKUP, "SUCCESS")
    expect_as_text(card(partner, DEVICE))

    visit(partner, "Scenarios")
    example = partner.get_by_label("Scenario", exact=True).input_value()
    fill(partner, "Scenario", example.replace("Hourly readings", MARKUP))
    press(partner, "Run")
    expect(card(partner, "Expectations")).to_be_visible()
    expect_as_text(partner.get_by_role("main"))
    follow(partner, "All scenarios")
    expect_as_text(card(partner, "Runs"))


def test_both_consoles_and_the_cli_work_behind_one_proxys_prefixes(acme, page, closing):
    host = acme.host
    proxy = closing(Prefixing({"/staff/scef": host.admin_port, "/iot": host.t8_port}))
    page.goto(f"{proxy.url}/staff/scef/console#token={admin_token(host)}")
    expect(title(page)).to_have_text("Traffic")
    visit(page, "Peers")
    expect(card(page, "Diameter")).to_contain_text("2 of 2 connected")

    # The operator's token is not offered to the other listener, although the origin is the same.
    page.goto(f"{proxy.url}/iot/console/")
    fill(page, "Partner id", "acme")
    fill(page, "Secret", "s")
    expect(page.get_by_role("main")).not_to_contain_text("does not accept")
    press(page, "Sign in")
    add_device(page)
    page.goto(f"{proxy.url}/staff/scef/console/")
    expect(title(page)).to_have_text("Traffic")
    assert proxy.strays == []

    def peers(prefix):
        options = ["--admin", proxy.url + prefix, "--token-file", host.folder / "admin.token"]
        return subprocess.run([binary(), "peers", *options], capture_output=True, text=True)

    assert "mme.example.org" in peers("/staff/scef/").stdout
    assert "any path that a proxy puts first" in peers("").stderr


def test_the_operator_uploads_a_module_with_its_bundle(tmp_path, closing, page):
    signer, module = Cosign(tmp_path), ROOT / "plugins/dist/barring.wasm"
    host = closing(Host(tmp_path)).configure([], signer.trusting).start()
    page.goto(f"{admin_console(host)}#token={admin_token(host)}")
    visit(page, "Modules")
    page.get_by_label("Wasm component").set_input_files(module)
    page.get_by_label("Signature").set_input_files(signer.sign(module, tmp_path / "bundle"))
    press(page, "Upload")
    expect(card(page, "Upload")).to_contain_text("Stored")


def test_a_table_is_uploaded_edited_exported_and_deleted(operator, acme, tmp_path):
    file = tmp_path / "crm.csv"
    file.write_text(f"Name;MSISDN\n{MARKUP};+447700900001\n=Pump;07700900002\n", "utf-16")
    visit(operator, "Tables")
    creation = card(operator, "New table")
    fill(creation, "Name", "customers")
    creation.get_by_label("File", exact=True).set_input_files(file)
    creation.get_by_text("How to read CSV").click()
    fill(creation, "Column of keys", "MSISDN")
    press(creation, "Create")
    expect(creation).to_contain_text('line 3: the key "07700900002" matches no MSISDN')
    press(creation, "Create")
    expect(creation.get_by_role("alert")).to_contain_text("exists already")

    follow(card(operator, "Stored"), "customers")
    rows, editor = card(operator, "Rows"), card(operator, "Add or alter a row")
    expect(rows).to_contain_text(MARKUP)
    fill(editor, "Key", DEVICE)
    press(editor, "Save")
    expect(rows).to_contain_text(DEVICE)
    press(rows.get_by_role("row").filter(has_text="447700900001"), "Remove")
    press(operator.get_by_role("dialog"), "Remove")
    expect(rows).not_to_contain_text(MARKUP)
    fill(rows, "Key begins with", "077")
    press(rows, "Find")
    expect(rows).not_to_contain_text(DEVICE)

    with operator.expect_download() as download:
        press(operator, "Export CSV")
    assert (
        download.value.path().read_bytes()
        == acme.host.admin.get("/tables/customers/export").content
    )
    press(operator, "Delete")
    press(operator.get_by_role("dialog"), "Delete")
    expect(card(operator, "Stored")).to_contain_text("No tables")


def test_tiers_and_warnings_are_spelt_out_for_the_operator(acme, operator):
    overage = {"kind": "rate", "messages": 5, "window": "1 month", "tag": "overage"}
    bundle = {**LIMIT, "kind": "quota", "bytes": 9, "period": "month", "then": overage}
    acme.host.admin.put("/partners/acme", json={"sla": SLA | {"limits": [bundle]}})
    visit(operator, "Partners")
    follow(operator, "acme")
    terms = card(operator, "Terms")
    expect(terms).to_contain_text("9 bytes each month (UTC) per device (downlink quota); then 5")
    expect(operator.get_by_role("main")).to_contain_text("sla.limits[0].then.window slides")


def test_a_partner_sends_a_device_abroad_on_another_radio_type(partner):
    add_device(partner)
    device = card(partner, DEVICE)
    press(device, "Network and radio")
    dialog = partner.get_by_role("dialog")
    fill(dialog, "Network", "26201")
    dialog.get_by_label("Radio type").select_option("lte-m")
    press(dialog, "Move")
    expect(device).to_contain_text("26201, on lte-m")
    expect(device).to_contain_text("Roaming")
    press(device, "Go home")
    expect(device).to_contain_text("00101, on lte-m")
