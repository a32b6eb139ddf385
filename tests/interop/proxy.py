"""A proxy in front of PostgreSQL that delays, counts and spoils what passes."""

import asyncio
import contextlib
import random
import time

from tools import PATIENCE, daemon, free_port


class Proxy:
    """Has a `port`, as a `Postgres` does. `delay` is the seconds that it adds to a round trip."""

    def __init__(self, server, delay=0.0, keep_trips=True):
        self.server = server
        self.delay = delay
        self.port = free_port()
        # What clients sent in each round trip.
        self.trips = [] if keep_trips else None
        # A connection on which the client has sent nothing for this many seconds is closed.
        self.idle_limit = None
        # The share of notifications that never reach their listener, and how many have not.
        self.notification_loss = 0.0
        self.lost_notifications = 0
        # Given what a client sends, whether to pass it on and hang up before the answer.
        self.cuts_after = lambda _: False
        self.chance = random.Random(1)
        self.loop = asyncio.new_event_loop()
        opening = asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.listener = self.loop.run_until_complete(opening)
        self.thread = daemon(self.loop.run_forever)

    def count_trips(self, containing):
        return sum(containing in trip for trip in list(self.trips))

    async def _serve(self, from_client, to_client):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_client):
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self.server.port)
            with contextlib.closing(to_server):
                await Connection(self, to_client, to_server).run(from_client, from_server)

    def close(self):
        async def stop():
            self.listener.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(stop(), self.loop).result(PATIENCE)
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


class Connection:
    """One client's. Only the way to the server is delayed."""

    def __init__(self, proxy, to_client, to_server):
        self.proxy = proxy
        self.to_client = to_client
        self.to_server = to_server
        self.delayed = asyncio.Queue()
        # Until the server answers it.
        self.trip = None
        self.is_cut = False

    async def run(self, from_client, from_server):
        parts = [self._read(from_client), self._forward(), self._answer(from_server)]
        tasks = [asyncio.create_task(part) for part in parts]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _read(self, from_client):
        proxy = self.proxy
        while data := await asyncio.wait_for(from_client.read(1 << 20), proxy.idle_limit):
            if proxy.trips is not None:
                if self.trip is None:
                    self.trip = bytearray()
                    proxy.trips.append(self.trip)
                self.trip += data
            self.delayed.put_nowait((time.monotonic() + proxy.delay, data))

    async def _forward(self):
        while True:
            due, data = await self.delayed.get()
            await asyncio.sleep(due - time.monotonic())
            self.is_cut |= self.proxy.cuts_after(data)
            self.to_server.write(data)

    async def _answer(self, from_server):
        proxy, unread = self.proxy, bytearray()
        while (data := await from_server.read(1 << 20)) and not self.is_cut:
            self.trip = None
            unread += data
            passed = bytearray()
            # A message is its kind in one byte, and a length that counts itself.
            while len(unread) >= 5 and len(unread) >= (end := 1 + int.from_bytes(unread[1:5])):
                if unread[0] == ord("A") and proxy.chance.random() < proxy.notification_loss:
                    proxy.lost_notifications += 1
                else:
                    passed += unread[:end]
                del unread[:end]
            self.to_client.write(passed)
