"""CP provisioning, against an HSS that we did not write."""

from datetime import datetime

import httpx
import pytest
from diameter.message.avp import AvpGrouped

from peers import CIR, IMSI, RIR, SIR, avp, avps, result, tgpp
from tools import PATIENCE

SUBSCRIPTIONS = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions"
DEVICE = "m1@acme.example"
PATTERNS, DELETE_ALL = 1 << 1, 1 << 7
SET = {"setId": "s", "periodicTime": 60}


def provision(network, later, *sets, **members):
    named = {} if "externalGroupId" in members else {"externalId": DEVICE}
    body = {**named, **members, "cpParameterSets": {it["setId"]: it for it in sets}}
    return later(network.acme.http.post, SUBSCRIPTIONS, json=body)


def agree(hss, features=PATTERNS | DELETE_ALL):
    """Answers the next CIR with success, and gives its AVPs."""
    supported = avps(VENDOR_ID=10415, FEATURE_LIST_ID=1, FEATURE_LIST=features)
    return hss.answer(hss.expect(CIR), SUPPORTED_FEATURES=supported)


def grouped(code, members):
    """For Group-Report (3165) and its items (3166), which python-diameter's dictionary lacks."""
    group = AvpGrouped(code, 10415)
    group.value = members
    return group


def delete_all(network, later):
    """It is not in 3GPP's files, so the checking client cannot send it."""
    url = f"{network.acme.root}{SUBSCRIPTIONS}?externalId={DEVICE}"
    return later(httpx.delete, url, headers=network.acme.http.headers, timeout=PATIENCE)


def test_a_set_reaches_the_hss_in_stage_3_terms_and_is_deleted_by_its_reference(network, later):
    schedule = {"daysOfWeek": [1, 7], "timeOfDayStart": "01:00:00Z", "timeOfDayEnd": "02:30:00Z"}
    created = provision(
        network,
        later,
        {
            "setId": "night",
            "validityTime": "2035-01-01T00:00:00Z",
            "periodicCommunicationIndicator": "PERIODICALLY",
            "communicationDurationTime": 30,
            "periodicTime": 3600,
            "scheduledCommunicationTime": schedule,
            "stationaryIndication": "MOBILE",
            "batteryInds": ["BATTERY_RECHARGE"],
            "trafficProfile": "DUAL_TRANS_UL_FIRST",
        },
    )
    asked = network.hss.answer(network.hss.expect(CIR))
    assert asked["User-Identifier"] == {"External-Identifier": DEVICE}
    pattern = asked["AESE-Communication-Pattern"]
    assert pattern["SCEF-ID"] == b"scef.example.org"
    stored = pattern["Communication-Pattern-Set"]
    end = stored.pop("Reference-ID-Validity-Time")
    assert end.astimezone() == datetime.fromisoformat("2035-01-01T00:00:00Z")
    assert {name.lower(): value for name, value in stored.items()} == {
        "periodic-communication-indicator": 0,
        "communication-duration-time": 30,
        "periodic-time": 3600,
        "scheduled-communication-time": {
            "Day-Of-Week-Mask": 0b11,
            "Time-Of-Day-Start": 3600,
            "Time-Of-Day-End": 9000,
        },
        "stationary-indication": 1,
        "traffic-profile": 2,
        "battery-indicator": 4,
    }

    deleted = later(network.acme.http.delete, created.result().json()["self"])
    asked = network.hss.answer(network.hss.expect(CIR))["AESE-Communication-Pattern"]
    assert asked["SCEF-Reference-ID-for-Deletion"] == pattern["SCEF-Reference-ID"]
    assert deleted.result().status_code == 204
    # Wireshark 4.0 lacks Battery-Indicator, which python-diameter has read above.
    assert [it for it in network.wire.complaints() if "Unknown AVP 3185 " not in it] == []


def test_the_hss_refuses_one_set_and_later_cancels_the_other(network, later):
    hss = network.hss
    sets = [
        {"setId": name, "periodicTime": 60, "validityTime": f"{year}-01-01T00:00:00Z"}
        for name, year in [("kept", 2034), ("refused", 2035)]
    ]
    created = provision(network, later, *sets)
    request = hss.expect(CIR)
    reference = [it for it in request.avps if it.code == 3113][1].value[0].value
    error = avps(SERVICE_RESULT=avps(VENDOR_ID=10415, SERVICE_RESULT_CODE=5513))
    status = avps(SCEF_REFERENCE_ID=reference, AESE_ERROR_REPORT=error)
    hss.answer(request, AESE_COMMUNICATION_PATTERN_CONFIG_STATUS=status)
    created = created.result().json()
    assert list(created["cpParameterSets"]) == ["kept"]
    assert created["cpReports"]["MALFUNCTION"]["setIds"] == ["refused"]

    user = avps(USER_NAME=IMSI, EXTERNAL_IDENTIFIER=DEVICE)
    assert result(hss.ask(RIR, rest=avps(USER_IDENTIFIER=user, RIR_FLAGS=8))) == 2001
    assert network.acme.http.get(created["self"]).status_code == 404
    assert network.wire.complaints() == []


def test_a_groups_sets_have_a_guard_timer_and_its_reports_are_taken(network, later):
    hss, fleet = network.hss, "fleet@acme.example"
    created = provision(network, later, SET, externalGroupId=fleet)
    asked = hss.answer(hss.expect(CIR), CIA_FLAGS=1)
    assert asked["Group-Reporting-Guard-Timer"] > 0
    link = created.result().json()["self"]

    failure = avps(SERVICE_RESULT=avps(VENDOR_ID=10415, SERVICE_RESULT_CODE=5511))
    member = avps(USER_IDENTIFIER=avps(EXTERNAL_IDENTIFIER=DEVICE))
    report = avps(SCEF_REFERENCE_ID=asked["AESE-Communication-Pattern"]["SCEF-Reference-ID"])
    for outcome in [avps(S6T_HSS_CAUSE=1), avps(SERVICE_REPORT=failure)]:
        report.append(grouped(3166, member + outcome))
    group = avps(EXTERNAL_IDENTIFIER=fleet, TYPE_OF_EXTERNAL_IDENTIFIER=1)
    about = [avp("USER_IDENTIFIER", group), grouped(3165, report)]
    assert result(hss.ask(RIR, rest=about)) == 2001
    [warning] = [line for line in network.host.log() if "a group's members" in line["message"]]
    assert (warning["members"], warning["failed"]) == (2, 1)
    assert network.acme.http.get(link).status_code == 200

    assert result(hss.ask(RIR, rest=about + avps(RIR_FLAGS=8))) == 2001
    assert network.acme.http.get(link).status_code == 404


def test_a_report_of_monitoring_is_of_an_unknown_reference_and_any_other_succeeds(network):
    events = [avp("MONITORING_EVENT_REPORT", avps(SCEF_REFERENCE_ID=number)) for number in [7, 8]]
    answer = network.hss.ask(RIR, rest=events)
    assert result(answer) == tgpp(5515)
    statuses = answer["Monitoring-Event-Report-Status"]
    assert [status["SCEF-Reference-ID"] for status in statuses] == [7, 8]
    services = avps(SUPPORTED_SERVICES=avps(NODE_TYPE=1), RIR_FLAGS=4)
    assert result(network.hss.ask(RIR, rest=services)) == 2001


@pytest.mark.settings('diameter.scef_id = "cluster.example.org"')
def test_all_sets_are_deleted_by_name_when_they_are_not_filed_under_the_host(network, later):
    created = provision(network, later, SET)
    stored = agree(network.hss)["AESE-Communication-Pattern"]
    assert created.result().status_code == 201
    deleted = delete_all(network, later)
    asked = agree(network.hss)
    assert "CIR-Flags" not in asked
    assert asked["AESE-Communication-Pattern"] == {
        "SCEF-ID": b"cluster.example.org",
        "SCEF-Reference-ID-for-Deletion": stored["SCEF-Reference-ID"],
    }
    assert deleted.result().status_code == 204


def test_the_features_of_the_hsss_latest_answer_count(network, later):
    hss = network.hss
    created = provision(network, later, SET)
    reference = agree(hss)["AESE-Communication-Pattern"]["SCEF-Reference-ID"]
    assert created.result().status_code == 201
    deleted = delete_all(network, later)
    assert agree(hss, PATTERNS)["CIR-Flags"] == 8
    assert deleted.result().status_code == 204
    # An HSS without the feature has ignored the flag.
    assert agree(hss)["AESE-Communication-Pattern"]["SCEF-Reference-ID-for-Deletion"] == reference

    created = provision(network, later, SET)
    agree(hss, features=1)
    assert created.result().status_code == 500
    assert provision(network, later, SET).result().status_code == 500
    assert hss.requests.empty()
    assert network.acme.http.get(SUBSCRIPTIONS).json() == []


def test_the_mtc_provider_goes_with_each_change_until_a_put_leaves_it_out(network, later):
    hss, http = network.hss, network.acme.http
    other = {"setId": "t", "periodicTime": 9, "validityTime": "2035-01-01T00:00:00Z"}

    def provider(request):
        pattern = agree(hss)["AESE-Communication-Pattern"]
        assert request.result().is_success
        return pattern.get("MTC-Provider-Info", {}).get("MTC-Provider-ID")

    created = provision(network, later, SET, other, mtcProviderId="meters")
    agree(hss)
    created = created.result().json()
    links = {name: shown["self"] for name, shown in created["cpParameterSets"].items()}
    assert provider(later(http.put, links["s"], json=SET)) == "meters"
    assert provider(later(http.delete, links["t"])) == "meters"

    # After an answer that leaves it in doubt, the set is sent again as it was.
    failed = later(http.put, links["s"], json=SET | {"periodicTime": 5})
    hss.answer(hss.expect(CIR), 5012)
    assert failed.result().status_code == 500
    assert "MTC-Provider-Info" in agree(hss)["AESE-Communication-Pattern"]

    without = {"externalId": DEVICE, "cpParameterSets": {"s": SET}}
    assert provider(later(http.put, created["self"], json=without)) is None
    assert "mtcProviderId" not in http.get(created["self"]).json()


@pytest.mark.settings("cp.resolve_names = true")
@pytest.mark.parametrize("name", [{"EXTERNAL_IDENTIFIER": DEVICE}, {"MSISDN": b"\x21\x43\x65"}])
def test_a_deleted_subscribers_sets_are_dropped_by_either_name(network, later, name):
    hss = network.hss
    created = provision(network, later, SET)
    hss.answer(hss.expect(SIR), USER_IDENTIFIER=avps(USER_NAME=IMSI, MSISDN=b"\x21\x43\x65"))
    agree(hss)
    link = created.result().json()["self"]
    assert result(hss.ask(RIR, rest=avps(USER_IDENTIFIER=avps(**name), RIR_FLAGS=8))) == 2001
    assert network.acme.http.get(link).status_code == 404
    assert hss.requests.empty()
