"""The asyncio form, which shares its logic with the blocking one but waits differently."""

import asyncio
import logging

import pytest

import cotree_client as cc
from cotree_client import AsyncClient, Update
from tests.client.checks import assert_same_surface
from tests.surfaces import grid_surface


@pytest.fixture(autouse=True)
def nothing_is_logged(caplog):
    yield
    records = caplog.get_records("call")
    assert [each.getMessage() for each in records if each.levelno >= logging.ERROR] == []


def test_edits_and_a_mirror_through_dropped_connections(torus, proxy):
    async def main():
        async with AsyncClient(proxy.address) as client:
            remote = await client.open(torus.name)
            async with remote.mirror(*cc.Topic) as mirror:
                async with remote.edit(window=4) as stream:
                    pending = []
                    for number in range(60):
                        pending.append(await stream.submit(Update.insert(0, 2)))
                        if number % 15 == 7:
                            proxy.drop()
                assert [(await each.result()).revision for each in pending] == list(range(1, 61))
                assert await mirror.wait(60, timeout=60) == 60
                assert_same_surface(
                    mirror.snapshot(), await remote.snapshot(), ["weights_are_lengths"]
                )
        await asyncio.sleep(0.05)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(main())


def test_calls_errors_and_iteration(address, name):
    async def main():
        async with AsyncClient(address) as client:
            surface = grid_surface(200, 200)
            remote = await client.create(name, surface)
            # The refusal comes while the upload is still being written.
            for _ in range(3):
                with pytest.raises(cc.MapExistsError):
                    await client.create(name, surface)
            with pytest.raises(cc.RejectedBatchError):
                await remote.apply(Update.delete(-1), details=True)
            revisions = []
            async with remote.watch() as watch:
                async for event in watch:
                    revisions.append(event.revision)
                    await (watch.close() if event.revision == 2 else remote.apply([]))
            assert revisions == [0, 1, 2]
            await client.delete(name)
            with pytest.raises(cc.MapNotFoundError):
                async with remote.edit() as stream:
                    await stream.submit([])

    asyncio.run(main())


def test_a_cancelled_wait_loses_no_event(address, torus):
    async def main():
        async with AsyncClient(address) as client:
            remote = await client.open(torus.name)
            async with remote.watch() as watch:
                await anext(watch)
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(watch), 0.05)
                await remote.apply(Update.delete(0))
                assert (await anext(watch)).revision == 1

    asyncio.run(main())


def test_closing_the_client_ends_a_mirror(address, torus):
    async def main():
        async with AsyncClient(address) as client:
            mirror = (await client.open(torus.name)).mirror()
            await mirror.wait()
        with pytest.raises(cc.CotreeError, match="client is closed"):
            await mirror.wait(1, timeout=60)

    asyncio.run(main())


def test_the_wrong_kind_of_with_is_named(address):
    with pytest.raises(TypeError, match="async with"), AsyncClient(address):
        pass
