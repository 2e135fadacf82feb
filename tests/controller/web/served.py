"""A controller on a desk, with its page on loopback."""

import asyncio
from concurrent.futures import Future
from contextlib import asynccontextmanager, contextmanager
from threading import Thread
from urllib.parse import urlsplit

import aiohttp

from controller.web.endpoint import WebOptions, open_endpoint
from controller.web.page import serve_page


class Site:
    def __init__(self, desk, endpoint, session, task):
        self.desk, self.endpoint, self.session, self.task = desk, endpoint, session, task
        self.port = urlsplit(endpoint.url).port
        self.key = {"Authorization": f"Bearer {endpoint.token}"}

    async def call(self, method, path, **options):
        async with self.session.request(method, self.endpoint.url + path, **options) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def get(self, path, **query):
        status, body = await self.call("GET", path, params=query)
        assert status == 200, body
        return body

    async def ask(self, **request):
        return await self.call("POST", "api/requests", json=request, headers=self.key)

    async def upload(self, data, **query):
        return await self.call("POST", "api/orders", data=data, params=query, headers=self.key)

    async def raw(self, data):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        writer.write(data)
        return reader, writer


@asynccontextmanager
async def served(desk):
    endpoint = open_endpoint(WebOptions(("127.0.0.1", 0)))
    task = asyncio.create_task(serve_page(desk.controller, endpoint, now=lambda: desk.now))
    await asyncio.sleep(0)
    try:
        async with aiohttp.ClientSession() as session:
            yield Site(desk, endpoint, session, task)
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


@contextmanager
def served_in_a_thread(make_desk):
    """For a browser. Yields the page's link, and a function that calls `play(desk)` in the desk's thread."""
    started = Future()

    async def serve():
        try:
            async with served(make_desk()) as site:
                started.set_result((site, asyncio.get_running_loop(), stop := asyncio.Event()))
                while not stop.is_set():  # As the daemon does after a request.
                    site.desk.step()
                    await asyncio.sleep(0.02)
        except Exception as error:
            started.set_exception(error)

    async def call(play):
        return play(site.desk)

    thread = Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    site, loop, stop = started.result()
    try:
        link = f"{site.endpoint.url}#token={site.endpoint.token}"
        yield link, lambda play: asyncio.run_coroutine_threadsafe(call(play), loop).result()
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
