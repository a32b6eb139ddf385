"""The HSS's grants, its updates and its features, against an HSS that we did not write."""

from datetime import datetime, timedelta

from peers import IMSI, NIR, SIR, avp, avps, result, tgpp
from tools import PATIENCE, until

DEVICE = "m1@acme.example"
GROUP = "all@acme.example"
PAST = datetime(2000, 1, 1)


def member(number):
    return avps(USER_NAME=f"23415{number:010}", EXTERNAL_IDENTIFIER=f"m{number}@acme.example")


def test_a_short_grant_is_asked_for_again_before_it_ends(network, later):
    acme, hss = network.acme, network.hss
    created = later(acme.configure, externalId=DEVICE, mtcProviderId="acme-iot")
    end = datetime.now().replace(microsecond=0) + timedelta(seconds=8)
    first = hss.grant(GRANTED_VALIDITY_TIME=end)
    link = created.result().json()["self"]

    again = hss.grant(GRANTED_VALIDITY_TIME=end + timedelta(hours=1))
    for name in ["User-Identifier", "NIDD-Authorization-Request", "MTC-Provider-Info"]:
        assert again[name] == first[name]
    until(lambda: shown_end(acme, link) == (end + timedelta(hours=1)).astimezone(), "the new end")


def shown_end(acme, link):
    return datetime.fromisoformat(acme.http.get(link).json()["duration"])


def revoke(network, *apns):
    user = avps(USER_IDENTIFIER=avps(USER_NAME=IMSI, EXTERNAL_IDENTIFIER=DEVICE))
    validities = [
        avp("APN_VALIDITY_TIME", avps(GRANTED_VALIDITY_TIME=PAST, SERVICE_SELECTION=apn))
        for apn in apns
    ]
    update = avps(NIDD_AUTHORIZATION_UPDATE=validities) if apns else []
    return result(network.hss.ask(NIR, rest=user + update))


def replace_apn_setting(network, line):
    """Restarts the host with this line in the place of `nidd.apn`."""
    host = network.host
    host.close()
    host.config.write_text(host.config.read_text().replace('nidd.apn = "iot.example"', line))
    host.start().await_peers()
    for node in [network.hss, network.mme]:
        node.wait_for_ready(PATIENCE)
    network.acme.connect()


def test_with_no_apn_set_only_an_update_for_the_one_in_use_ends_the_configuration(network, later):
    replace_apn_setting(network, "")
    created = later(network.acme.configure, externalId=DEVICE)
    network.hss.grant()
    link = created.result().json()["self"]
    assert result(network.mme.attach()) == 2001

    assert [revoke(network, "other.example", "*"), revoke(network)] == [2001, 2001]
    assert network.acme.http.get(link).json()["status"] == "ACTIVE"
    assert revoke(network, "*", "iot.example") == 2001
    assert network.acme.http.get(link).status_code == 404


def test_the_look_up_of_a_name_for_cp_sets_names_a_service(network, later):
    replace_apn_setting(network, "cp.resolve_names = true")
    body = {"externalId": DEVICE, "cpParameterSets": {"a": {"setId": "a", "periodicTime": 60}}}
    subscriptions = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions"
    created = later(network.acme.http.post, subscriptions, json=body)
    query = network.hss.answer(network.hss.expect(SIR), tgpp(5001))
    assert (query["S6-Service-ID"], query["SCS-Identity"]) == (0, bytes.fromhex("9909f0"))
    assert created.result().status_code == 403


def test_a_member_without_an_imsi_and_an_empty_last_segment_do_not_cost_the_group(network, later):
    hss = network.hss
    created = later(network.acme.configure, externalGroupId=GROUP)
    members = [avps(USER_NAME=IMSI, EXTERNAL_IDENTIFIER=DEVICE), member(2)[1:]]
    listed = [avp("GROUP_USER_IDENTIFIER", one) for one in members]
    hss.answer(hss.expect(NIR), rest=listed, NIA_FLAGS=1)
    last = avps(USER_IDENTIFIER=avps(EXTERNAL_IDENTIFIER=GROUP), NIR_FLAGS=0)
    assert result(hss.ask(NIR, rest=last)) == 2001
    assert created.result().status_code == 201
    assert result(network.mme.attach()) == 2001


def test_two_thousand_members_in_one_answer(network, later):
    created = later(network.acme.configure, externalGroupId=GROUP)
    members = [*map(member, range(2, 2001)), avps(USER_NAME=IMSI, EXTERNAL_IDENTIFIER=DEVICE)]
    listed = [avp("GROUP_USER_IDENTIFIER", one) for one in members]
    network.hss.answer(network.hss.expect(NIR), rest=listed)
    assert created.result().status_code == 201
    assert max(map(len, network.wire.of(NIR))) > 128 << 10
    until(lambda: result(network.mme.attach()) == 2001, "the last member to be enrolled")


def test_an_hss_that_withholds_nidd_authorization_is_not_asked_for_it_again(network, later):
    acme, hss = network.acme, network.hss
    for features, code in [(0b110, tgpp(5001)), (0b010, 5012)]:
        created = later(acme.configure, externalId=DEVICE)
        supported = avps(VENDOR_ID=10415, FEATURE_LIST_ID=1, FEATURE_LIST=features)
        hss.answer(hss.expect(NIR), code, SUPPORTED_FEATURES=supported)
        assert not created.result().is_success
    assert acme.configure(externalId=DEVICE).status_code == 503
    assert hss.requests.empty()
