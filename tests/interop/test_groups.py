"""A group's members, in segments that the HSS sends after its answer, and to any host."""

import queue

import pytest

from host import Cluster
from link import Link
from neighbours import CONFIGURATIONS, Acme
from peers import NIR, S6T, avps, result, tgpp
from tools import PATIENCE, until
from traffic import PEERS

GROUP = "all@acme.example"


def member(number):
    return avps(USER_NAME=f"23415{number:010}", EXTERNAL_IDENTIFIER=f"m{number}@acme.example")


class Hss(Link):
    """Its answer has the first member, and says that more follow."""

    def __init__(self, host):
        self.asked = queue.Queue()
        super().__init__("hss", S6T, [host], self._authorize)
        until(lambda: self.host, "the HSS to connect")

    def _authorize(self, request):
        self.asked.put(request)
        return avps(RESULT_CODE=2001, GROUP_USER_IDENTIFIER=member(0), NIA_FLAGS=1)

    def go_on(self, number, more):
        group = avps(EXTERNAL_IDENTIFIER=GROUP)
        segment = avps(GROUP_USER_IDENTIFIER=member(number), NIR_FLAGS=int(more))
        return result(self.ask(self.request(NIR, avps(USER_IDENTIFIER=group) + segment)))


@pytest.fixture
def hosts(tmp_path, database, closing):
    return closing(Cluster(tmp_path, database, PEERS, "nidd.max_group_members = 2")).start()


@pytest.fixture
def hss(hosts, closing):
    return closing(Hss(hosts[0]))


@pytest.fixture
def create(hosts, closing, later):
    acme = closing(Acme(hosts[0]))
    body = {"externalGroupId": GROUP, "notificationDestination": acme.callback}
    return lambda host: later(lambda: acme.http.post(host.t8 + CONFIGURATIONS, json=body))


def test_one_list_is_gathered_at_a_time_and_to_its_end_even_if_it_is_too_long(hosts, hss, create):
    """A segment names only the group, so two lists would be mixed."""
    first = create(hosts[1])
    hss.asked.get(timeout=PATIENCE)
    second = create(hosts[2])
    until(lambda: "another host's turn" in (hosts[2].folder / "log").read_text(), "it to wait")
    for number in range(1, 5):
        assert hss.asked.empty()
        assert hss.go_on(number, more=number < 4) == 2001
    assert first.result().json()["cause"] == "QUOTA_EXCEEDED"

    hss.asked.get(timeout=PATIENCE)
    assert hss.go_on(1, more=False) == 2001
    assert second.result().status_code == 201


def test_a_segment_that_no_host_takes_is_refused_and_a_dead_host_loses_its_turn(hosts, hss, create):
    create(hosts[1])
    hss.asked.get(timeout=PATIENCE)
    hosts[1].kill()
    hosts.await_departure(hosts[1])
    assert hss.go_on(1, more=False) == tgpp(5001)

    again = create(hosts[2])
    hss.asked.get(timeout=PATIENCE)
    assert hss.go_on(1, more=False) == 2001
    assert again.result().status_code == 201
