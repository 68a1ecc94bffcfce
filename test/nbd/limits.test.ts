import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Cmd, encodeOption, encodeRequest, NbdClient, Opt, u32 } from '../support/nbd-client.js';
import { waitFor } from '../support/processes.js';
import { expectBytes, startServer, times } from './harness.js';
import { KiB, MiB, noise } from './memory-device.js';

const openDescriptors = () => readdirSync('/dev/fd').length;

async function expectRoundTrip(client: NbdClient, lengthBytes: number) {
  const data = noise(lengthBytes);
  await client.write(1, data);
  expectBytes(await client.read(1, lengthBytes), data);
}

describe('limits', () => {
  it('refuses connections past the limit, until one leaves', async () => {
    const { connect, server, warnings } = await startServer({ limits: { connections: 2 } });
    const [first] = await Promise.all([connect(), connect()]);
    await expect(connect()).rejects.toThrow(/closed/);
    await expect(connect()).rejects.toThrow(/closed/);
    expect(warnings).toHaveLength(1);
    await first.disconnect();
    await waitFor('room', () => server.counters.open === 1);
    await connect();
    expect(server.counters).toMatchObject({ open: 2, accepted: 3, refused: 2 });
  });

  it('ends handshakes that are silent, endless, or never read', async () => {
    const { open, server, allClosed } = await startServer({ limits: { handshakeMillis: 200 } });
    const [, endless, deaf] = await Promise.all(times(3, open));
    endless.send(u32(3), Buffer.from('IHAVEOPT'), u32(99), u32(2 ** 32 - 1), Buffer.alloc(MiB));
    deaf.send(u32(3), Buffer.alloc(MiB, encodeOption(Opt.list)));
    await waitFor('the time limit', () => server.counters.expelled === 3);
    await allClosed();
  });

  it.each([
    ['requests', { requestsInFlight: 10 }, 512, 10],
    ['bytes', { bytesInFlight: 3 * MiB }, MiB, 3],
  ])('stops reading at the limit of %s in flight', async (_, limits, length, expected) => {
    const { connect, device } = await startServer({ timing: 'held', limits });
    const [client, bystander] = [await connect(), await connect({ name: 'other' })];
    const reads = Promise.all(times(30, () => client.read(0, length)));
    await waitFor('the first requests', () => device.queue.length > 0);
    await expectRoundTrip(bystander, MiB);
    expect(device.queue).toHaveLength(expected);
    device.release('shuffled');
    expect(await reads).toHaveLength(30);
  });

  it('answers a burst of reads that takes many turns, and the write and disconnection behind it', async () => {
    const { connect, device } = await startServer({ timing: 'at once' });
    const client = await connect();
    const data = noise(2 * MiB);
    await client.write(0, data);
    const reads = Promise.all(times(32, (index) => client.read(index * 64 * KiB, 64 * KiB)));
    const write = client.write(4 * MiB, noise(KiB, 2));
    await Promise.all([write, client.disconnect()]);
    expectBytes(Buffer.concat(await reads), data);
    expectBytes(device.contents(4 * MiB, KiB), noise(KiB, 2));
  });

  it('bounds the writes of a client that outruns the device', async () => {
    const { connect, device, server } = await startServer({
      timing: 'held',
      limits: { bytesInFlight: 4 * MiB },
    });
    const [client, bystander] = [await connect(), await connect({ name: 'other' })];
    const data = noise(32 * MiB);
    const write = client.write(0, data);
    await waitFor('the first pieces', () => device.queue.length >= 4);
    for (let turn = 0; turn < 50; turn++) await bystander.flush();
    expect(server.counters.payloadBytes).toBeLessThan(5.1 * MiB);
    device.release('next tick');
    await write;
    expectBytes(device.contents(0, data.length), data);
  });

  it('shares the smallest pool among clients that together want far more', async () => {
    const { connect, server } = await startServer({
      timing: 'shuffled',
      payloadBytes: 40 * MiB,
      limits: { stallMillis: 120_000 },
    });
    const clients = await Promise.all(times(60, (index) => connect({ structured: index % 2 === 1 })));
    await Promise.all(
      clients.map((client, index) => expectRoundTrip(client, index < 2 ? 32 * MiB : 2 * MiB)),
    );
    expect(server.counters.evicted).toBe(0);
  });

  it('holds no memory for idle readers, and little for idle writers', async () => {
    const { connect, server } = await startServer({ payloadBytes: 64 * MiB });
    const idle = await Promise.all(times(200, () => connect()));
    await Promise.all(idle.map((client) => client.read(0, 4 * KiB)));
    await waitFor('the memory to return', () => server.counters.payloadBytes === 0);
    await Promise.all(idle.map((client) => client.write(0, noise(4 * KiB))));
    expect(server.counters.payloadBytes).toBeLessThan(16 * MiB);
    await expectRoundTrip(await connect({ structured: false }), 32 * MiB);
    expect(server.counters.evicted).toBe(0);
  });

  it.each([
    [
      'send half a write',
      50,
      encodeRequest({ type: Cmd.write, length: 32 * MiB, data: Buffer.alloc(1.5 * MiB) }),
    ],
    ['never read', 50, Buffer.concat(times(100, () => encodeRequest({ type: Cmd.read, length: MiB })))],
    ['never read a large reply', 3, encodeRequest({ type: Cmd.read, length: 32 * MiB })],
  ])('evicts clients that %s when others need their memory', async (_, count, bytes) => {
    const { entered, connect, server } = await startServer({
      payloadBytes: 40 * MiB,
      limits: { stallMillis: 1000 },
    });
    for (const raw of await Promise.all(times(count, () => entered()))) raw.send(bytes);
    await waitFor('the memory to be taken', () => server.counters.payloadBytes > 30 * MiB);
    const client = await connect({ name: 'other', structured: false });
    await expectRoundTrip(client, 4 * KiB);
    await expectRoundTrip(client, 32 * MiB);
    expect(server.counters.evicted).toBeGreaterThan(0);
  });

  it('leaves a stalled client alone while nobody waits', async () => {
    const { entered, connect, server } = await startServer({ limits: { stallMillis: 1 } });
    const stalled = await entered();
    stalled.send(encodeRequest({ type: Cmd.read, length: 32 * MiB }));
    await expectRoundTrip(await connect({ name: 'other' }), 32 * MiB);
    expect(await stalled.receive(16 + 32 * MiB)).toHaveLength(16 + 32 * MiB);
    expect(server.counters.evicted).toBe(0);
  });

  it('is back where it was after 2,000 connections that end by DISC, ABORT or a reset mid-write', async () => {
    const { greeted, server, allClosed } = await startServer({ timing: 'shuffled', tcp: true });
    const before = openDescriptors();
    const halfWrite = encodeRequest({ type: Cmd.write, length: 64 * KiB, data: noise(KiB) });
    async function visit(index: number) {
      const raw = await greeted();
      if (index % 3 === 0) await raw.option(Opt.abort);
      else await raw.go();
      if (index % 3 === 1) await new NbdClient(raw, 0, 0).disconnect();
      if (index % 3 === 2)
        raw.socket.write(halfWrite, () => setImmediate(() => raw.socket.resetAndDestroy()));
      await raw.closed;
    }
    for (let round = 0; round < 10; round++) await Promise.all(times(200, visit));
    await allClosed();
    expect(server.counters).toMatchObject({ accepted: 2000, expelled: 0, payloadBytes: 0 });
    expect(openDescriptors()).toBe(before);
  });

  it('refuses settings that cannot work', async () => {
    await expect(startServer({ payloadBytes: MiB })).rejects.toThrow(/at least 40 MiB/);
    await expect(startServer({ limits: { connections: 0 } })).rejects.toThrow(/connections is 0/);
  });
});
