"""A partner that buffers packets for absent devices, and knows what the host has promised it."""

import base64
import contextlib
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import httpx

from host import peer
from peers import NIR, Hss, avps
from tools import PATIENCE


class Buffering:
    def __init__(self, host, devices=1, more=""):
        """Leaves the host running, with a configuration for each device."""
        self.host = host.configure([peer("hss")], f't8.token_lifetime = "24h"\n{more}').start()
        token = host.add_partner("acme", max_packet_size=65535)
        headers = {"Authorization": f"Bearer {token}", "Connection": "close"}
        self.http = httpx.Client(base_url=host.t8, headers=headers, timeout=PATIENCE, verify=False)
        with contextlib.closing(Hss("scef", connect=host.diameter_port)) as hss:
            hss.wait_for_ready(PATIENCE)
            host.await_peers()
            self.devices = [self._configure(hss, number) for number in range(devices)]
        self.turns = itertools.cycle(self.devices)
        self.forget()

    def _configure(self, hss, number):
        body = {
            "externalId": f"m{number}@acme.example",
            "notificationDestination": "http://127.0.0.1:1/unused",
            "supportedFeatures": "88",
        }
        with ThreadPoolExecutor() as pool:
            created = pool.submit(self.http.post, "/3gpp-nidd/v1/acme/configurations", json=body)
            response = avps(USER_NAME=f"00101{number:010}")
            hss.answer(hss.expect(NIR), NIDD_AUTHORIZATION_RESPONSE=response)
            return created.result().raise_for_status().json()

    def forget(self):
        """`kept` has the data of each packet that must be there; `deleted` must not be."""
        self.kept, self.deleted = {}, set()

    def send(self, size):
        device, data = next(self.turns), base64.b64encode(os.urandom(size)).decode()
        body = {"externalId": device["externalId"], "data": data}
        answer = self.http.post(device["self"] + "/downlink-data-deliveries", json=body)
        assert answer.status_code in (201, 503), answer.text
        if answer.is_success:
            self.kept[answer.json()["self"]] = data
        return answer

    def delete(self, link):
        """After a refusal the packet may or may not be there."""
        del self.kept[link]
        answer = self.http.delete(link)
        assert answer.status_code in (204, 503), answer.text
        if answer.is_success:
            self.deleted.add(link)
        return answer

    def check(self):
        found = {}
        for device in self.devices:
            listing = self.http.get(device["self"] + "/downlink-data-deliveries")
            found |= {
                packet["self"]: packet["data"] for packet in listing.raise_for_status().json()
            }
        lost = [link for link, data in self.kept.items() if found.get(link) != data]
        assert lost == [], f"{len(lost)} of {len(self.kept)} packets are lost"
        assert self.deleted.isdisjoint(found), "a deleted packet is back"

    def close(self):
        self.http.close()
        self.host.kill()
